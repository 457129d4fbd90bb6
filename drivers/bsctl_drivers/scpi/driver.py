"""A network analyser as the receiver, through PyVISA. Its dialect is in the profile."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from bsctl import DeviceError, EpisodeError, InputError
from bsctl.errors import import_extra
from bsctl.hardware import Receiver, Section, Setup

EMULATOR = "bsctl,"  # how an analyser that knows the true channel begins its *IDN?
_NOT_A_NUMBER = 9.9e37  # SCPI's infinity; its NaN is just above
_RETRY_S = 0.5


class Options(Section):
    setup: tuple[str, ...] = ()
    trigger: tuple[str, ...] = Field(min_length=1)
    fetch: str
    finish: tuple[str, ...] = ()
    points: int = Field(default=1, ge=1, le=100_001)
    data: Literal["ascii", "real64", "real64-swapped"] = "ascii"
    timeout_ms: float = Field(default=1000, gt=0, le=60_000)
    library: str = ""

    @field_validator("setup")
    @classmethod
    def _known_placeholders(cls, commands: tuple[str, ...]) -> tuple[str, ...]:
        for command in commands:
            if re.search(r"\{(?!carrier_hz\})\w+\}", command):
                raise ValueError(f"only {{carrier_hz}} is filled in; found {command}")
        return commands


class Analyser(Receiver):
    """After any failure it connects and sets up again, so that no late reply is taken for new."""

    def __init__(self, setup: Setup) -> None:
        self._visa = import_extra("pyvisa", "visa", "A network analyser")
        if not setup.port:
            raise InputError(
                "This profile needs its analyser's VISA address. "
                "Add --receiver-port TCPIP::HOST::5025::SOCKET, or --emulate."
            )
        self._address, self._carrier_hz = setup.port, setup.profile.array.carrier_hz
        self._options: Options = setup.options
        self._instrument: Any = None
        try:
            self._connect()
        except EpisodeError as error:
            raise DeviceError(
                f"{error}\nCheck the address, and the commands in the profile."
            ) from error

    def start_episode(self, episode: int) -> None:
        if self._instrument is None:
            time.sleep(_RETRY_S)  # or an absent one would fail thousands of episodes a second
            self._connect()
        if self._identity.startswith(EMULATOR):
            with self._talking():
                self._complete(f"BSCTL:EPISODE {episode}")

    def measure(self) -> complex:
        options = self._options
        with self._talking():
            self._complete(";:".join(command.lstrip(":") for command in options.trigger))
            if options.data == "ascii":
                values = np.array(self._instrument.query(options.fetch).split(","), float)
            else:
                big_endian = options.data == "real64"
                values = np.array(
                    self._instrument.query_binary_values(options.fetch, "d", big_endian)
                )
            self._check_errors()
            if len(values) != 2 * options.points:
                raise ValueError(f"it sent {len(values)} numbers, not {2 * options.points}")
            if not (np.abs(values) < _NOT_A_NUMBER).all():
                raise ValueError("it sent a value that is not a number")
        return complex(values.view(complex).mean())

    def loss_db(self) -> float | None:
        if not self._identity.startswith(EMULATOR):
            return None
        with self._talking():
            return float(self._instrument.query("BSCTL:LOSS?"))

    def identity(self) -> str:
        return self._identity

    def close(self) -> None:
        with suppress(EpisodeError), self._talking():
            for command in self._options.finish if self._instrument else ():
                self._complete(command)
        self._disconnect()

    def _connect(self) -> None:
        timeout_ms = int(self._options.timeout_ms)
        with self._talking():
            manager = self._visa.ResourceManager(self._options.library)
            self._instrument = manager.open_resource(
                self._address,
                open_timeout=timeout_ms,
                timeout=timeout_ms,
                read_termination="\n",
                write_termination="\n",
            )
            if self._instrument.resource_class == "INSTR":
                self._instrument.clear()  # a socket has no replies from before it was opened
            self._identity: str = self._instrument.query("*CLS;*IDN?").strip()
            for command in self._options.setup:
                self._complete(command.replace("{carrier_hz}", f"{self._carrier_hz:.0f}"))
                self._check_errors(f" after {command}")

    def _complete(self, command: str) -> None:
        """One message, not two: the second of two small ones would wait 40 ms for an ACK."""
        if (reply := self._instrument.query(f"{command};*OPC?")).strip(" +\r") != "1":
            raise ValueError(f"it answered {reply[:40]!r} to *OPC?")

    def _check_errors(self, when: str = "") -> None:
        reply = self._instrument.query("SYST:ERR?")
        if reply.partition(",")[0].strip(" +") != "0":
            raise ValueError(f"it reports {reply[:80]}{when}")

    def _disconnect(self) -> None:
        with suppress(Exception):
            self._instrument.close()
        self._instrument = None

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # PyVISA's back ends raise anything, down to Exception itself
            self._disconnect()
            raise EpisodeError(f"{self._address}: {str(error).rstrip('.')}.") from error
