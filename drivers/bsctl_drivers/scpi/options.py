"""An instrument's dialect, as a profile gives it."""

import re
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from bsctl.hardware import Section

_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_FEWEST_TAPS = 9
_OUTPUT_ON = re.compile(r"\b(OUTP(?:UT)?\d*(?::STATE?)?)\s+(?:ON|1)\b", re.IGNORECASE)


def _one_command(text: str) -> str:
    if not re.fullmatch(r"[ -:<-~]{1,500}", text):
        raise ValueError("must be one command in plain ASCII, without a semicolon or a line break")
    return text


Command = Annotated[str, AfterValidator(_one_command)]


class SessionOptions(Section):
    """The `options` that every instrument has. docs/reference/drivers.md explains each."""

    _filled_in: ClassVar[tuple[str, ...]] = ("carrier_hz",)

    setup: tuple[str, ...] = ()
    finish: tuple[str, ...] = ()
    timeout_ms: float = Field(default=1000, gt=0, le=60_000)
    setup_timeout_ms: float = Field(default=10_000, gt=0, le=600_000)
    baud: int | None = Field(default=None, ge=300, le=10**9)
    library: str = ""

    @field_validator("setup")
    @classmethod
    def _known_placeholders(cls, commands: tuple[str, ...]) -> tuple[str, ...]:
        for command in commands:
            if not set(_PLACEHOLDER.findall(command)) <= set(cls._filled_in):
                known = ", ".join(f"{{{name}}}" for name in cls._filled_in)
                raise ValueError(f"only {known} are filled in; found {command}")
        return commands

    def finish_commands(self) -> list[str]:
        """Return `finish`. If it says nothing of an output that `setup` switches on, that first."""
        finish = " ".join(self.finish).upper()
        outputs = [] if "OUTP" in finish else _OUTPUT_ON.findall(" ".join(self.setup))
        return [*(f"{output} OFF" for output in outputs), *self.finish]

    def setup_commands(self, carrier_hz: float) -> list[str]:
        """Return `setup` with its placeholders filled in."""
        values = self._values(carrier_hz)
        return [_PLACEHOLDER.sub(lambda name: f"{values[name[1]]:.0f}", c) for c in self.setup]

    def _values(self, carrier_hz: float) -> dict[str, float]:
        return {"carrier_hz": carrier_hz}


class PowerOptions(SessionOptions):
    """The `options` of a power meter or a spectrum analyser. See docs/reference/drivers.md."""

    setup: tuple[Command, ...] = ()
    read_unit: Command | None = "UNIT:POW?"
    trigger: tuple[Command, ...] = ()
    fetch: Command
    finish: tuple[Command, ...] = ()


class Options(SessionOptions):
    """The `options` of a network analyser."""

    _filled_in: ClassVar[tuple[str, ...]] = (
        "carrier_hz", "start_hz", "stop_hz", "span_hz", "points",
    )  # fmt: skip

    read_band: tuple[str, str] | None = None
    trigger: tuple[str, ...] = Field(min_length=1)
    fetch: str
    points: int = Field(default=1, ge=1, le=100_001)
    span_hz: float = Field(default=0, ge=0, le=1e11)
    data: Literal["ascii", "real64", "real64-swapped"] = "ascii"

    @model_validator(mode="after")
    def _sweep_gives_taps(self) -> Self:
        if self.span_hz and (self.points < _FEWEST_TAPS or self.points % 2 == 0):
            raise ValueError(
                f"with span_hz, points must be odd and at least {_FEWEST_TAPS}, so that the "
                "middle one lies on the carrier"
            )
        if self.span_hz and not self.read_band:
            raise ValueError("span_hz needs read_band, so that bsctl can confirm the sweep")
        return self

    def band_hz(self, carrier_hz: float) -> tuple[float, float]:
        """Return the first and the last frequency of the sweep."""
        return carrier_hz - self.span_hz / 2, carrier_hz + self.span_hz / 2

    def _values(self, carrier_hz: float) -> dict[str, float]:
        start_hz, stop_hz = self.band_hz(carrier_hz)
        band = {"start_hz": start_hz, "stop_hz": stop_hz, "span_hz": self.span_hz}
        return {"carrier_hz": carrier_hz, **band, "points": self.points}
