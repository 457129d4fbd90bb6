"""A connection to an SCPI instrument through PyVISA. Its dialect is in the profile."""

import logging
import os
import re
import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, ClassVar

from bsctl import DeviceError, EpisodeError, InputError
from bsctl.hardware import Receiver, Setup, import_extra, leave_safe
from bsctl_drivers.scpi.options import SessionOptions

log = logging.getLogger(__name__)

EMULATOR = "bsctl,"  # how an instrument that knows the true channel begins its *IDN?
_NAMED_LIBRARIES = ("", "@py", "@ivi")  # Anything else names code to load.
NOT_A_NUMBER = 9.9e37  # SCPI's infinity; its NaN is just above
_RETRY_S = 0.5  # without a pause, an absent instrument would fail thousands of episodes a second
_IDENTITY = re.compile(rb"[A-Za-z][ -~]*,[ -~]*,[ -~]*,[ -~]*\s*")  # maker, model, number, version
_DONE = re.compile(rb"\s*\+?1\s*")


class Session(Receiver):
    """After any failure it connects and sets up again, so that no late reply is taken for new."""

    _kind: ClassVar[str]  # what messages call the instrument

    def __init__(self, setup: Setup) -> None:
        self._visa = import_extra("pyvisa", "visa", f"An SCPI {self._kind}")
        if not setup.port:
            raise InputError(
                f"This profile needs its {self._kind}'s VISA address. "
                "Add --receiver-port TCPIP::HOST::5025::SOCKET, or --emulate."
            )
        self._address, self._carrier_hz = setup.port, setup.profile.array.carrier_hz
        self._options: SessionOptions = setup.options
        if self._options.library not in (*_NAMED_LIBRARIES, os.environ.get("PYVISA_LIBRARY")):
            raise InputError(
                f"The profile {setup.profile.name} has the VISA library {self._options.library!r}, "
                "whose code would be run. A profile or a record may name only @py or @ivi.\n"
                "If you trust this library, set the environment variable PYVISA_LIBRARY to it."
            )
        self._instrument: Any = None
        self._name, self._identity, self._last_command = setup.name, "", ""
        self._timeout_option, self._needs_finishing = "setup_timeout_ms", False
        try:
            self._connect()
        except BaseException as error:  # The set-up may have got as far as switching the output on.
            self.close()
            if isinstance(error, EpisodeError):
                advice = "Check the address, and the commands in the profile."
                raise DeviceError(f"{error}\n{advice}") from error
            raise

    def start_episode(self, episode: int) -> None:
        self._reconnect()
        if self._is_emulated:
            with self._talking():
                self._complete(f"BSCTL:EPISODE {episode}")

    def loss_db(self) -> float | None:
        if not self._is_emulated:
            return None
        self._reconnect()
        with self._talking():
            return float(self._ask("BSCTL:LOSS?"))

    def identity(self) -> str:
        return self._identity

    def close(self) -> None:
        if self._needs_finishing and self._options.finish_commands():
            leave_safe(self._name, self._finish)
        self._needs_finishing = False
        self._disconnect()

    @property
    def _is_emulated(self) -> bool:
        return self._identity.startswith(EMULATOR)

    @abstractmethod
    def _confirm(self) -> None:
        """Raise a `ValueError` unless the set-up has had the effect that it should."""

    def _reconnect(self) -> None:
        if self._instrument is None:
            time.sleep(_RETRY_S)
            self._connect()

    def _connect(self) -> None:
        options = self._options
        with self._talking():
            self._open()
            self._needs_finishing = True
            for command in options.setup_commands(self._carrier_hz):
                self._complete(command)
                self._check_errors(f" after {command}")
            self._confirm()
            self._instrument.timeout = int(options.timeout_ms)
            self._timeout_option = "timeout_ms"

    def _open(self, urgent: Sequence[str] = ()) -> None:
        """Connect. `urgent` commands are sent at once, in case only the replies get lost."""
        options, self._timeout_option = self._options, "setup_timeout_ms"
        self._last_command = "a request to connect"
        self._instrument = self._visa.ResourceManager(options.library).open_resource(
            self._address,
            open_timeout=int(options.timeout_ms),
            timeout=int(max(options.setup_timeout_ms, options.timeout_ms)),
            read_termination="\n",
            write_termination="\n",
            **({"baud_rate": options.baud} if options.baud else {}),
        )
        for command in urgent:
            self._instrument.write(command)
        if self._instrument.resource_class == "INSTR":  # a new socket holds no old replies
            self._discard_old_replies()
        self._identity = self._ask("*CLS;*IDN?").strip()

    def _finish(self) -> None:
        commands = self._options.finish_commands()
        with self._talking():
            if self._instrument is None:
                self._open(urgent=commands)
            for command in commands:
                self._complete(command)
            self._check_errors(" after the profile's finish commands")

    def _discard_old_replies(self) -> None:
        try:
            self._instrument.clear()
        except self._visa.VisaIOError as error:
            if error.error_code != self._visa.constants.VI_ERROR_NSUP_OPER:
                raise
            # PyVISA-py cannot clear a USB or serial instrument. Replies come in order, so whatever
            # precedes the answers to these two questions is old.
            self._skip_to("*IDN?", _IDENTITY)
            self._skip_to("*OPC?", _DONE)

    def _skip_to(self, query: str, reply: re.Pattern[bytes]) -> None:
        deadline = time.perf_counter() + self._instrument.timeout / 1e3
        self._last_command = query
        self._instrument.write(query)
        while not reply.fullmatch(line := self._instrument.read_raw()):
            log.debug("%s: skipped %.80r", self._address, line)
            if time.perf_counter() > deadline:
                raise ValueError(f"it keeps sending, but does not answer {query}")

    def _complete(self, command: str) -> None:
        """Send `command`, and wait until it has been carried out."""
        # Both go in one message, because a second small one would wait 40 ms for an ACK.
        if (reply := self._ask(f"{command};*OPC?")).strip(" +\r") != "1":
            raise ValueError(f"it answered {reply[:40]!r} to *OPC?")

    def _check_errors(self, when: str = "") -> None:
        reply = self._ask("SYST:ERR?")
        if reply.partition(",")[0].strip(" +") != "0":
            raise ValueError(f"it reports {reply[:80]}{when}")

    def _ask(self, query: str) -> str:
        log.debug("%s <- %s", self._address, query)
        self._last_command = query
        reply: str = self._instrument.query(query)
        log.debug("%s -> %.200s", self._address, reply)
        return reply

    def _disconnect(self) -> None:
        with suppress(Exception):
            self._instrument.close()
        self._instrument = None

    @contextmanager
    def _talking(self) -> Iterator[None]:
        """Turn any failure into an `EpisodeError`, and disconnect."""
        try:
            yield
        except BaseException as error:  # After Ctrl-C too, a reply may still be on its way.
            self._disconnect()
            if not isinstance(error, Exception):
                raise
            # PyVISA's back ends raise anything, down to Exception itself.
            raise EpisodeError(f"{self._address}: {self._cause(error)}.") from error

    def _cause(self, error: Exception) -> str:
        if getattr(error, "error_code", None) != self._visa.constants.VI_ERROR_TMO:
            return str(error).rstrip(".")
        option = self._timeout_option
        return (
            f"Timeout: no answer to {self._last_command} within {getattr(self._options, option):g} "
            f"ms. If the {self._kind} needs longer, raise the option {option} in the profile"
        )
