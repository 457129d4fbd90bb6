"""A loopback server that speaks the text protocol of iiod 0.x, so that the real libiio connects.

A client keeps one connection for attributes, and opens another for each buffer of samples. A
request is a line of text. An answer begins with a decimal number, which is negative for an errno.
"""

import errno
import socket
import threading
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from io import BufferedReader
from xml.etree.ElementTree import Element, SubElement, tostring

from bsctl_drivers.emulation.faults import Faults

FAULTS = ("drop", "stall", "reset")
_POLL_S, _JOIN_S = 0.02, 1.0
_LONGEST_LINE, _MOST_BYTES = 1024, 2**26

# libiio validates the description against the document type that comes with it.
_DOCUMENT_TYPE = """<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [
<!ELEMENT context ANY><!ATTLIST context name CDATA #REQUIRED>
<!ELEMENT context-attribute EMPTY>
<!ATTLIST context-attribute name CDATA #REQUIRED value CDATA #REQUIRED>
<!ELEMENT device ANY><!ATTLIST device id CDATA #REQUIRED name CDATA #REQUIRED>
<!ELEMENT channel ANY><!ATTLIST channel id CDATA #REQUIRED type CDATA #REQUIRED>
<!ELEMENT scan-element EMPTY><!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>
<!ELEMENT attribute EMPTY><!ATTLIST attribute name CDATA #REQUIRED>
<!ELEMENT debug-attribute EMPTY><!ATTLIST debug-attribute name CDATA #REQUIRED>]>"""


class FaultsOnceRunning(Faults):
    """Spares the first set-up, whose hundreds of requests would otherwise seldom get through."""

    _running = False

    def start_episode(self, episode: int) -> None:
        self._running = True
        super().start_episode(episode)

    def strikes(self, fault: str) -> bool:
        return self._running and super().strikes(fault)


class IioDevice:
    """A device as a Linux driver presents it. It refuses a request by raising `OSError`.

    Attributes:
        values: The attributes, keyed as the protocol names them: `reset` for one of the device,
            `DEBUG initialize` for a debug attribute, `INPUT voltage0 phase` for one of a channel.
        streams: The sample format of each channel that a buffer can hold, in order.
        buffers_count: How many buffers the kernel queues.
    """

    def __init__(
        self, name: str, defaults: Mapping[str, object], streams: Mapping[str, str] | None = None
    ) -> None:
        self.name, self.streams = name, streams or {}
        self._defaults = {key: str(value) for key, value in defaults.items()}
        self.values = dict(self._defaults)
        self.buffers_count = 4

    def reset(self) -> None:
        """Return to the state after power-up."""
        self.values = dict(self._defaults)

    def number(self, key: str) -> float:
        return float(self.values[key].split()[0])

    def read(self, key: str) -> str:
        return self.values[key]

    def write(self, key: str, value: str) -> None:
        self.values[key] = value

    def open_buffer(self, samples: int, mask: int, cyclic: bool) -> None:
        raise OSError(errno.ENOSYS, "no buffer")

    def read_buffer(self) -> bytes:
        raise OSError(errno.ENOSYS, "no input buffer")

    def write_buffer(self, data: bytes) -> None:
        raise OSError(errno.ENOSYS, "no output buffer")

    def close_buffer(self) -> None:
        return

    def describe(self, element: Element) -> None:
        """Add the channels and attributes to the device's XML element."""
        scopes: dict[str, list[str]] = defaultdict(list, {stream: [] for stream in self.streams})
        for key in self.values:
            scope, _, name = key.rpartition(" ")
            scopes[scope].append(name)
        for scope, names in scopes.items():
            parent = element
            if " " in scope:
                direction, channel = scope.split()
                parent = SubElement(element, "channel", id=channel, type=direction.lower())
            if scope in self.streams:
                index = str(list(self.streams).index(scope))
                SubElement(parent, "scan-element", index=index, format=self.streams[scope])
            for name in names:
                SubElement(
                    parent, "debug-attribute" if scope == "DEBUG" else "attribute", name=name
                )


class Server:
    """Serves `devices` to any number of connections, one request at a time.

    Servers whose devices act on each other must share one `lock`.
    """

    def __init__(
        self, devices: Sequence[IioDevice], serial_number: str, faults: Faults, lock: threading.Lock
    ) -> None:
        self._devices = {f"iio:device{index}": device for index, device in enumerate(devices)}
        self._serial_number, self._faults, self._lock = serial_number, faults, lock
        self._connections: set[socket.socket] = set()
        self._buffers: dict[IioDevice, tuple[socket.socket, str]] = {}  # the owner, and its mask

    @contextmanager
    def hosted(self) -> Iterator[str]:
        """Serve on a free loopback port, and yield its URI."""
        stop = threading.Event()
        threads: list[threading.Thread] = []

        def accept() -> None:
            while not stop.is_set():
                with suppress(TimeoutError):
                    connection = listener.accept()[0]
                    with self._lock:
                        self._connections.add(connection)
                    thread = threading.Thread(target=self._serve, args=(connection,), daemon=True)
                    thread.start()
                    threads[:] = [*filter(threading.Thread.is_alive, threads), thread]

        with socket.create_server(("127.0.0.1", 0)) as listener:
            listener.settimeout(_POLL_S)
            acceptor = threading.Thread(target=accept, name="emulator", daemon=True)
            acceptor.start()
            try:
                yield f"ip:127.0.0.1:{listener.getsockname()[1]}"
            finally:
                stop.set()
                acceptor.join()
                with self._lock:
                    self.drop_all()
                for thread in threads:
                    thread.join(_JOIN_S)

    def drop_buffer(self, device: IioDevice) -> None:
        """Drop only the connection that holds the buffer of `device`. The caller holds the lock."""
        if device in self._buffers:
            self._drop(self._buffers[device][0])

    def drop_all(self) -> None:
        """Drop every connection. The caller holds the lock."""
        for connection in list(self._connections):
            self._drop(connection)

    def _drop(self, connection: socket.socket) -> None:
        """End a connection. As iiod does, close its buffers, which stops a transmission."""
        self._connections.discard(connection)
        with suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)
        for device, (owner, _) in list(self._buffers.items()):
            if owner is connection:
                del self._buffers[device]
                device.close_buffer()

    def _serve(self, connection: socket.socket) -> None:
        with connection, connection.makefile("rb") as incoming:
            try:
                with suppress(OSError, ValueError):
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._converse(connection, incoming)
            finally:
                with self._lock:
                    self._drop(connection)

    def _converse(self, connection: socket.socket, incoming: BufferedReader) -> None:
        while line := incoming.readline(_LONGEST_LINE):
            words, data = line.decode("latin-1").split(), b""
            if not words:
                continue
            if words[0] == "EXIT":
                return
            if words[0] == "WRITEBUF":
                connection.sendall(b"0\n")
            if words[0] in ("WRITE", "WRITEBUF"):
                data = incoming.read(min(int(words.pop()), _MOST_BYTES))
            with self._lock:
                answer = self._answer_unless_faulty(connection, words, data)
            connection.sendall(answer)

    def _answer_unless_faulty(
        self, connection: socket.socket, words: list[str], data: bytes
    ) -> bytes:
        """Answer a request. Faults strike those that fetch a capture or latch a beam."""
        if words[0] == "READBUF" or words[-1] == "rx_load_spi":
            restarts = self._faults.strikes("reset")
            if restarts or self._faults.strikes("drop"):
                self.drop_all()
            for device in self._devices.values() if restarts else ():
                device.reset()
            if self._faults.strikes("stall"):
                return b""
        if connection not in self._connections:
            return b""
        try:
            return self._answer(connection, words, data)
        except OSError as error:
            return b"-%d\n" % (error.errno or errno.EIO)
        except KeyError:
            return b"-%d\n" % errno.ENOENT
        except ValueError:
            return b"-%d\n" % errno.EINVAL

    def _answer(self, connection: socket.socket, words: list[str], data: bytes) -> bytes:
        match words:
            case ["VERSION"]:
                return b"0.24.emulate\n"
            case ["PRINT"]:
                return _counted(self._description())
            case ["TIMEOUT", _]:
                pass
            case ["SET", name, "BUFFERS_COUNT", count]:
                self._devices[name].buffers_count = int(count)
            case ["READ", name, *key]:
                return _counted(self._devices[name].read(" ".join(key)) + "\0")
            case ["WRITE", name, *key] if " ".join(key) in self._devices[name].values:
                self._devices[name].write(" ".join(key), data.decode().rstrip("\0\n"))
                return b"%d\n" % len(data)
            case ["OPEN", name, samples, mask, *flags]:
                if (device := self._devices[name]) in self._buffers:
                    raise OSError(errno.EBUSY, "another client has the buffer")
                device.open_buffer(int(samples), int(mask, 16), flags == ["CYCLIC"])
                self._buffers[device] = connection, mask
            case ["READBUF", name, _]:
                device = self._devices[name]
                mask, block = self._buffers[device][1], device.read_buffer()
                return f"{len(block)}\n{mask}\n".encode() + block
            case ["WRITEBUF", name] if self._devices[name] in self._buffers:
                self._devices[name].write_buffer(data)
                return b"%d\n" % len(data)
            case ["CLOSE", name]:
                del self._buffers[self._devices[name]]
                self._devices[name].close_buffer()
            case _:
                raise ValueError("unknown request")
        return b"0\n"

    def _description(self) -> str:
        context = Element("context", name="network")
        SubElement(context, "context-attribute", name="hw_serial", value=self._serial_number)
        for identifier, device in self._devices.items():
            device.describe(SubElement(context, "device", id=identifier, name=device.name))
        return _DOCUMENT_TYPE + tostring(context, encoding="unicode")


def _counted(text: str) -> bytes:
    return f"{len(text)}\n{text}\n".encode("ascii")
