"""A radio's commands and replies, as a profile gives them."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from bsctl.hardware import Section, Setup

NUMBER = r"[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
_FIELD = re.compile(r"\{[^{}]*\}")
_INDEX = re.compile(r"\{index(?::(0[1-9])?([dxX]))?\}")


def _one_line(text: str) -> str:
    if not re.fullmatch(r"[ -~]{1,200}", text):
        raise ValueError(
            "must be one line of 1 to 200 plain ASCII characters; bsctl adds the line's end"
        )
    return text


Line = Annotated[str, AfterValidator(_one_line)]


class Options(Section):
    """The `options` of the radio in a profile. docs/reference/drivers.md explains each."""

    select: Line
    reply: Line | None = None
    first_index: Literal[0, 1] = 0
    read_power: Line | None = None
    power_reply: Line = "{dbm}"
    setup: tuple[Line, ...] = ()
    finish: tuple[Line, ...] = ()
    line_end: Literal["\n", "\r", "\r\n"] = "\n"
    baud: int = Field(default=115_200, ge=300, le=10**9)
    timeout_ms: float = Field(default=250, gt=0, le=60_000)

    @model_validator(mode="after")
    def _has_its_fields(self) -> Self:
        if len(_INDEX.findall(self.select)) != 1 or len(_FIELD.findall(self.select)) != 1:
            raise ValueError(
                "select must hold {index} once, or a form such as {index:03d} or {index:02X}, "
                "and nothing else in braces"
            )
        if _FIELD.findall(self.power_reply) != ["{dbm}"]:
            raise ValueError("power_reply must hold {dbm} once, and nothing else in braces")
        return self

    def select_command(self, index: int) -> str:
        """Return the command for a beam that is counted from 0."""
        number = index + self.first_index
        return _INDEX.sub(lambda form: format(number, "".join(form.groups(""))), self.select)

    def power_pattern(self) -> str:
        """Return a regular expression for a whole line, whose group is the power."""
        before, after = (re.escape(part) for part in self.power_reply.split("{dbm}"))
        return rf"{before} *({NUMBER}|-inf) *{after}"


def check(setup: Setup) -> None:
    """Raise a `ValueError` if the profile asks for more than the radio's commands can do."""
    if not setup.profile.array.beams:
        raise ValueError("it selects stored beams, so give their number as beams under array")
    if setup.is_receiver and not setup.options.read_power:
        raise ValueError("as the receiver it needs the option read_power, which asks for a reading")
