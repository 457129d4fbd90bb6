"""One reading of a file or folder: what the user asked for, and what the reader found."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bsctl.channels.origin import Origin, counted, list_transmitters
from bsctl.channels.paths import Paths, joined
from bsctl.channels.readers.slips import slips, too_fast
from bsctl.channels.readers.table import MissingCarrierError, Table, check_count, checked
from bsctl.errors import InputError

MAX_TRANSMITTERS = 100_000
_LOWEST_CARRIER_HZ, _HIGHEST_CARRIER_HZ = 1e6, 1e15


class Reading:
    """Collects a reader's tables and notes, and makes `Paths` of them.

    Args:
        source: The file or folder, for messages.
        transmitter: The transmitter that the user asked for. By default it is the first.
        carrier_hz: The carrier to assume if the phases need one and the file states none.
    """

    def __init__(
        self, source: Path | str, transmitter: int | None = None, carrier_hz: float | None = None
    ) -> None:
        self.source = source
        self._wanted, self._offered_hz = transmitter, carrier_hz
        self._origin = Origin(format="")
        self._parts: list[Paths] = []
        self._paths = 0
        self._flaws: Counter[str] = Counter()

    def choose(self, transmitters: Mapping[int, str] | Sequence[str] | int = 1) -> int:
        """Return the number of the transmitter to read.

        `transmitters` are their names by number, a list of names that counts from 0, or a count.
        """
        if isinstance(transmitters, int):
            if transmitters > MAX_TRANSMITTERS:
                raise InputError(
                    f"{self.source} has {transmitters:,} transmitters; the limit is "
                    f"{MAX_TRANSMITTERS:,}. Check the order of its axes, or split it."
                )
            transmitters = [""] * transmitters
        named = dict(transmitters if isinstance(transmitters, Mapping) else enumerate(transmitters))
        chosen = next(iter(named)) if self._wanted is None else self._wanted
        if chosen not in named:
            numbers = list_transmitters(dict.fromkeys(named, ""))
            names = f" They are {list_transmitters(named)}." if any(named.values()) else ""
            raise InputError(
                f"{self.source} has no transmitter {chosen}. Choose from: {numbers}.{names}"
            )
        self._origin = replace(self._origin, transmitter=chosen, transmitters=named)
        return chosen

    def state_carrier(self, carrier_hz: object) -> None:
        """Keep the carrier that a file states, unless it is no frequency in Hz."""
        try:
            hertz = float(str(carrier_hz))
        except ValueError:
            hertz = 0
        if _LOWEST_CARRIER_HZ <= hertz < _HIGHEST_CARRIER_HZ:
            self._origin = replace(self._origin, carrier_hz=hertz)
        elif carrier_hz is not None:
            self.note(
                f"Warning: the file's carrier, {carrier_hz!s:.20}, is not a radio frequency in Hz "
                "and is ignored."
            )

    def carrier_hz(self) -> float:
        """Return the carrier for phases that lack its term: the file's, or else the user's."""
        if self._origin.carrier_hz:
            return self._origin.carrier_hz
        if self._offered_hz is None:
            raise MissingCarrierError(
                f"{self.source} does not state the carrier, which its phases need. "
                "Add --carrier-hz."
            )
        if not 0 < self._offered_hz < _HIGHEST_CARRIER_HZ:
            raise InputError(f"The carrier must be a frequency in Hz; got {self._offered_hz}.")
        self._origin = replace(self._origin, assumed_carrier_hz=self._offered_hz)
        return self._offered_hz

    def note(self, sentence: str) -> None:
        if sentence not in self._origin.notes:
            self._origin = replace(self._origin, notes=(*self._origin.notes, sentence))

    def add(self, file: Path | str, table: Table) -> None:
        """Append the receivers of one file. It may have none that a path reaches."""
        self._paths += len(table)
        check_count(self.source, self._paths)
        self._parts.append(checked(file, table, self._flaws))
        if warning := too_fast(table, self._origin.carrier_hz or self._offered_hz):
            self.note(warning)

    def finish(self, format_name: str) -> Paths:
        for flaw, count in (+self._flaws).items():
            was = "was" if count == 1 else "were"
            self.note(f"{counted(count, 'path')} {flaw.format(was=was)}.")
        if not any(self._parts):
            raise InputError(self._nothing_found())
        paths = joined(self._parts)
        if paths.doppler_hz is None and (paths.times_s is not None or paths.repeats_users):
            self.note("There are no Doppler shifts, so users move only between episodes.")
        for warning in slips(paths):
            self.note(warning)
        return replace(paths, origins=(replace(self._origin, format=format_name),))

    def _nothing_found(self) -> str:
        if len(self._origin.transmitters) > 1:
            cause = f"holds no paths from transmitter {self._origin.describe_transmitter()}."
        else:
            cause = "holds no paths. Check the export, and that any receiver was reached."
        return "\n".join([f"{self.source} {cause}", *self._origin.notes])
