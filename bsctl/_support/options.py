"""Declaring options, so that the command line, the help and the checks follow from one place.

`bsctl --help` imports this module, so it imports nothing that is slow until a value is checked.
"""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self, get_origin

from bsctl.errors import InputError

LIST = "LIST"  # the metavar of an option that takes several values with commas between them


@dataclass(frozen=True)
class Option:
    """All that is known about one option. `name` and `kind` are those of the field that holds it.

    Attributes:
        metavar: What the help shows for its value. A flag has none.
        panel: The heading under which the help lists it.
        default_text: What the help says of the default, if the value itself would not do.
        within: The least and the most that a number may be.
        read: Checks and converts a value where `kind` cannot. It raises ValueError.
        spellings: On the command line, if they do not follow from the name.
        kept_in: The attribute of a run's settings that keeps the value, if that has another name.
        may_change: Whether a resumed run may be given another value.
    """

    help: str
    metavar: str = ""
    panel: str | None = None
    default: Any = None
    default_text: str = ""
    within: tuple[float, float] = (-math.inf, math.inf)
    read: Callable[[Any], Any] | None = None
    spellings: tuple[str, ...] = ()
    kept_in: str = ""
    may_change: bool = False
    name: str = ""
    kind: Any = None

    @property
    def takes_several(self) -> bool:
        return get_origin(self.kind) is tuple

    @property
    def shown_default(self) -> str:
        """The default as the help states it. It is empty if there is nothing to say."""
        if self.default_text or not self.metavar or self.default is None:
            return self.default_text
        values = self.default if self.takes_several else [self.default]
        return ",".join(
            f"{value:g}" if isinstance(value, float) else str(value) for value in values
        )

    def checked(self, given: Any) -> Any:
        """Return `given`, which may be text, as a value of this option, or raise InputError."""
        try:
            value = self.read(given) if self.read else self._converted(given)
            least, most = self.within
            for number in value if self.takes_several else [value]:
                if isinstance(number, int | float) and not least <= number <= most:
                    limit = "" if most == math.inf else f" and at most {most:,}"
                    raise ValueError(f"it should be at least {least:,}{limit}")
        except ValueError as error:
            raise InputError(f"{flag(self.name)} cannot be {given!r:.60}: {error}.") from None
        return value

    def _converted(self, given: Any) -> Any:
        from pydantic import ConfigDict, TypeAdapter, ValidationError

        from bsctl._support.settings import in_plain_words

        if self.takes_several:
            given = listed(given) if self.metavar == LIST else _items(given)
        try:
            adapter = TypeAdapter(self.kind, config=ConfigDict(allow_inf_nan=False))
            return adapter.validate_python(_path_as_text(given))
        except ValidationError as errors:
            wanted = ", or ".join(dict.fromkeys(in_plain_words(e["msg"]) for e in errors.errors()))
            raise ValueError(wanted.replace(", or it should be", ", or")) from None


def option(help: str, metavar: str = "", panel: str | None = None, **rest: Any) -> Any:
    """Declare a field of a dataclass as an option. The arguments are the attributes of `Option`."""
    declared = Option(help, metavar, panel, **rest)
    return field(default=declared.default, metadata={"option": declared})


@dataclass(frozen=True)
class Options:
    """The base of a dataclass whose fields are options. `given` names those that the user gave."""

    given: frozenset[str] = frozenset()

    @classmethod
    def declared(cls) -> dict[str, Option]:
        """Return the options by name: first those of this class, and then those it inherits."""
        found = sorted(fields(cls), key=lambda one: one.name not in cls.__annotations__)
        return {
            one.name: replace(one.metadata["option"], name=one.name, kind=one.type)
            for one in found
            if one.metadata
        }

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """Check those of `values` that are options of this class. None means left out."""
        checked = {
            name: declared.checked(values[name])
            for name, declared in cls.declared().items()
            if values.get(name) is not None
        }
        return cls(given=frozenset(checked), **checked)

    def gave(self, name: str) -> bool:
        """Return whether the user gave this option. A flag that is off does not count."""
        return name in self.given and getattr(self, name) is not False


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def listed(given: Any) -> list[Any]:
    """Return the values in `given`, which is one value, text with commas, or a list of either."""
    values: list[Any] = []
    for item in _items(given):
        values += map(str.strip, item.split(",")) if isinstance(item, str) else [item]
    if not values:
        raise ValueError("it needs at least one value")
    return values


def _items(given: Any) -> list[Any]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str | type)
    return list(map(_path_as_text, given if is_list else [given]))


def _path_as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value
