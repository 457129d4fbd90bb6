"""What a reader found out about a file besides its paths, and how to say it to the user."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

_MOST_LISTED = 12


@dataclass(frozen=True)
class Origin:
    """The account of reading one file or folder.

    Attributes:
        format: The name of the format that was recognized.
        transmitter: The number of the transmitter that was read, as `--transmitter` takes it.
        transmitters: Every transmitter's number, with its name in the file ("" if it has none).
        carrier_hz: The carrier that the file states, if it states one.
        assumed_carrier_hz: The carrier that was supplied because the file's phases needed one.
        notes: Sentences about what was dropped or assumed, and about values that look wrong.
    """

    format: str
    transmitter: int = 0
    transmitters: Mapping[int, str] = field(default_factory=lambda: {0: ""})
    carrier_hz: float | None = None
    assumed_carrier_hz: float | None = None
    notes: tuple[str, ...] = ()

    def describe_transmitter(self) -> str:
        chosen = _named(self.transmitter, self.transmitters[self.transmitter])
        others = {n: name for n, name in self.transmitters.items() if n != self.transmitter}
        if not others:
            return f"{chosen}, the only one"
        return (
            f"{chosen}, of {len(self.transmitters)} transmitters; "
            f"--transmitter also takes {list_transmitters(others)}"
        )

    def describe_carrier(self) -> str:
        if self.carrier_hz:
            return f"{gigahertz(self.carrier_hz)}, as the file states"
        if self.assumed_carrier_hz:
            return f"{gigahertz(self.assumed_carrier_hz)}, assumed because the file states none"
        return "not stated, and not needed"

    def describe(self) -> str:
        return (
            f"Format: {self.format}. Carrier: {self.describe_carrier()}. "
            f"Transmitter: {self.describe_transmitter()}."
        )


def notes_of(origins: Sequence[Origin]) -> list[str]:
    """Return the notes on all the files of one site, without repeats."""
    notes = [note for origin in origins for note in origin.notes]
    carriers = {origin.carrier_hz or origin.assumed_carrier_hz or 0 for origin in origins} - {0}
    if len(carriers) > 1:
        listed = ", ".join(map(gigahertz, sorted(carriers)))
        notes.append(f"Warning: the files of this site are at different carriers: {listed}.")
    return list(dict.fromkeys(notes))


def list_transmitters(transmitters: Mapping[int, str]) -> str:
    names = [_named(number, name) for number, name in transmitters.items()]
    if len(names) > _MOST_LISTED:
        names[_MOST_LISTED - 2 : -1] = ["..."]
    return ", ".join(names)


def gigahertz(hertz: float) -> str:
    return f"{hertz / 1e9:g} GHz"


def counted(count: int, noun: str) -> str:
    """Return "1 path" or "2,000 paths"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _named(number: int, name: str) -> str:
    return f"{number} ({name:.60})" if name else str(number)
