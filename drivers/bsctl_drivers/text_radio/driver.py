"""A radio that takes a line of text and answers with one, over a serial port or a socket."""

import logging
import re
import time

from bsctl import EpisodeError
from bsctl.hardware import BeamBook, PowerMeter, Setup, leave_safe
from bsctl_drivers.port import Port, SilenceError
from bsctl_drivers.text_radio.options import Options

log = logging.getLogger(__name__)

EMULATOR = "bsctl emulated radio"  # how an emulator, which knows the loss, answers an empty line
_QUIET_S = 0.15  # after a fault, the line must be silent this long, or a late reply would be used
_LONGEST_LINE = 4096


class TextRadio(BeamBook, PowerMeter):
    """Sends one command at a time. After any fault it waits for silence, and sets up again."""

    def __init__(self, setup: Setup) -> None:
        self._options: Options = setup.options
        self._port, self._name = Port(setup.port, self._options.baud), setup.name
        self._in_step = self._is_emulated = self._is_closed = False
        self._reply = self._options.reply and re.escape(self._options.reply) + r"(?!\w).*"
        self._selected = 0
        try:
            self._port.once_started(
                self._set_up,
                "Check the port and the baud rate, and the options select, reply and line_end.",
            )
        except BaseException:
            self.close()  # the set-up may have got as far as switching the transmitter on
            raise

    def select(self, index: int) -> None:
        self._selected = index
        self._ask(self._options.select_command(index), self._reply)

    def power_dbm(self) -> float:
        options = self._options
        return float(self._ask(str(options.read_power), options.power_pattern())[1])

    def start_episode(self, episode: int) -> None:
        if self._is_emulated:
            self._ask(f"BSCTL:EPISODE {episode}", "DONE")

    def loss_db(self) -> float | None:
        return float(self._ask("BSCTL:LOSS?", r"LOSS (\d+\.\d+)")[1]) if self._is_emulated else None

    def wire_bytes(self) -> int:
        return self._port.moved

    def close(self) -> None:
        if self._options.finish and not self._is_closed:
            leave_safe(self._name, self._finish)
        self._port.close()
        self._is_closed = True

    def _ask(self, command: str, reply: str | None) -> list[str]:
        if not self._in_step:
            self._set_up()
        return self._exchange(command, reply)

    def _set_up(self) -> None:
        """The radio may have restarted, so it also gets its last beam again."""
        self._clear()
        for command in (*self._options.setup, self._options.select_command(self._selected)):
            self._exchange(command, self._reply)

    def _finish(self) -> None:
        if not self._in_step:
            self._clear()
        for command in self._options.finish:
            self._exchange(command, self._reply)

    def _clear(self) -> None:
        """End any half-sent command, and skip old replies."""
        self._port.reopen()
        self._port.write(self._options.line_end.encode())
        heard_at = time.perf_counter()
        deadline, heard = heard_at + 10 * _QUIET_S, b""
        while (now := time.perf_counter()) < min(heard_at + _QUIET_S, deadline):
            if data := self._port.read(256):
                heard_at, heard = now, heard[-_LONGEST_LINE:] + data
        self._is_emulated |= EMULATOR.encode() in heard

    def _exchange(self, command: str, reply: str | None) -> list[str]:
        """Send `command`, and return the first line that matches `reply`, and its groups.

        Other lines, such as an echo or a banner, are skipped.
        """
        self._in_step = False
        self._port.write((command + self._options.line_end).encode())
        deadline, line, skipped = time.perf_counter() + self._options.timeout_ms / 1e3, b"", ""
        while reply and time.perf_counter() < deadline:
            line = line[-_LONGEST_LINE:] + self._port.read(1)
            if not line.endswith((b"\n", b"\r")):
                continue
            text, line = line.decode("latin-1").strip(), b""
            if text != command and (match := re.fullmatch(rf"(?:[>$#] *)?{reply}", text)):
                log.debug("%s: %s -> %s", self._port.url, command, text)
                self._in_step = True
                return [text, *match.groups()]
            skipped = text if text not in ("", command) else skipped
        if not reply:
            self._in_step = True
            return []
        if skipped := skipped or line.decode("latin-1"):
            raise EpisodeError(f"{self._port.url} answered {skipped[:60]!r} to {command!r}.")
        raise SilenceError(
            f"{self._port.url} did not answer {command!r} within {self._options.timeout_ms:g} ms."
        )
