"""The device's end of a pseudo-terminal or of a loopback socket."""

import os
import select
import socket
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

_POLL_S = 0.05
_DEAF_HOST_S = 1.0


class _StoppedError(Exception):
    """Ends an emulator's thread from wherever it waits."""


class Line(ABC):
    """What an emulator reads and writes. `port` is the name by which a host opens it."""

    port: str

    def __init__(self) -> None:
        self.stop = threading.Event()

    def read(self, wait: bool = True) -> bytes:
        """Return what has arrived. With `wait`, that is at least one byte."""
        while not self.stop.is_set():
            if (data := self._read(_POLL_S if wait else 0)) or not wait:
                return data
        raise _StoppedError

    def wait_until(self, moment: float) -> None:
        """Wait for a moment of `time.perf_counter`, which is fine enough on every system."""
        while (left := moment - time.perf_counter()) > 0:
            if self.stop.is_set():
                raise _StoppedError
            time.sleep(min(left, _POLL_S))

    def wait(self, seconds: float) -> None:
        self.wait_until(time.perf_counter() + seconds)

    def replug(self, seconds: float) -> None:
        self.unplug()
        self.wait(seconds)
        self.plug()

    @abstractmethod
    def write(self, data: bytes) -> None:
        """Send `data`. What nobody reads is lost, as on a wire."""

    @abstractmethod
    def plug(self) -> None: ...

    @abstractmethod
    def unplug(self) -> None: ...

    @abstractmethod
    def _read(self, timeout_s: float) -> bytes: ...


class Terminal(Line):
    """A pseudo-terminal. Its name changes each time it is plugged in, but that of `link` stays."""

    def __init__(self, link: Path | None = None) -> None:
        super().__init__()
        self._link = link
        self._ends: tuple[int, ...] = ()

    def plug(self) -> None:
        if sys.platform == "win32":
            raise OSError("Windows has no pseudo-terminals.")
        import tty

        self._ends = os.openpty()  # the host's end stays open here, so that hosts may come and go
        tty.setraw(self._ends[1])
        os.set_blocking(self._ends[0], False)
        self.port = str(self._link or os.ttyname(self._ends[1]))
        if self._link:
            self._link.symlink_to(os.ttyname(self._ends[1]))

    def unplug(self) -> None:
        if self._link:
            self._link.unlink(missing_ok=True)
        for end in self._ends:
            os.close(end)
        self._ends = ()

    def write(self, data: bytes) -> None:
        while data and select.select([], self._ends[:1], [], _DEAF_HOST_S)[1]:
            with suppress(BlockingIOError):
                data = data[os.write(self._ends[0], data) :]

    def _read(self, timeout_s: float) -> bytes:
        with suppress(BlockingIOError):
            if select.select(self._ends[:1], [], [], timeout_s)[0]:
                return os.read(self._ends[0], 65536)
        return b""


class Socket(Line):
    """A loopback socket that serves one host at a time. Its port number is filled into `url`."""

    def __init__(self, url: str = "socket://127.0.0.1:{}") -> None:
        super().__init__()
        self._url, self._number = url, 0
        self._host: socket.socket | None = None

    def plug(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", self._number))
        self._number = self._listener.getsockname()[1]
        self.port = self._url.format(self._number)

    def unplug(self) -> None:
        self._hang_up()
        self._listener.close()

    def write(self, data: bytes) -> None:
        with suppress(OSError):
            if self._host:
                self._host.sendall(data)

    def _read(self, timeout_s: float) -> bytes:
        if not select.select([self._host or self._listener], [], [], timeout_s)[0]:
            return b""
        if self._host is None:
            self._host = self._listener.accept()[0]
            self._host.settimeout(_DEAF_HOST_S)
            self._host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return b""
        with suppress(OSError):
            if data := self._host.recv(65536):
                return data
        self._hang_up()
        return b""

    def _hang_up(self) -> None:
        if self._host:
            self._host.close()
        self._host = None


@contextmanager
def hosted(serve: Callable[[Line], None], line: Line) -> Iterator[str]:
    """Run `serve(line)` in a thread, and yield the line's port."""

    def until_stopped() -> None:
        with suppress(_StoppedError):
            serve(line)

    line.plug()
    thread = threading.Thread(target=until_stopped, name="emulator", daemon=True)
    thread.start()
    try:
        yield line.port
    finally:
        line.stop.set()
        thread.join()
        line.unplug()


@contextmanager
def hosted_serial(serve: Callable[[Line], None], use_socket: bool, replugs: bool) -> Iterator[str]:
    """Serve a serial device, on a pseudo-terminal if the system has a usable one.

    Windows has none, and those of macOS refuse rates such as 921,600 baud. With `replugs`, the
    port keeps its name when the device is unplugged and plugged in again.
    """
    if use_socket or sys.platform in ("win32", "darwin") or not hasattr(os, "openpty"):
        with hosted(serve, Socket()) as port:
            yield port
    elif replugs:
        with (
            TemporaryDirectory(prefix="bsctl-") as folder,
            hosted(serve, Terminal(Path(folder, "port"))) as port,
        ):
            yield port
    else:
        with hosted(serve, Terminal()) as port:
            yield port
