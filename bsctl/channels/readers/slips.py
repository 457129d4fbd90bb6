"""Values that are possible, but look like a slip of units or of sign. They are never changed."""

from collections.abc import Iterator

import numpy as np

from bsctl.antenna.geometry import LIGHT_M_PER_S
from bsctl.channels.origin import counted, gigahertz
from bsctl.channels.paths import Paths, strongest_of_each
from bsctl.channels.readers.table import Table

_TURN, _HALF_TURN = 2 * np.pi + 0.01, np.pi + 0.01
_FEWEST_PHASES = 4  # four phases in degrees all lie within ±2π about once in 700,000 files
_SHORTEST_NS, _LONGEST_NS = 0.01, 1e6  # 3 mm and 300 km
_LEAST_LOSS_DB = 30
_STEEPEST_ZENITH_DEG = 45
_FASTEST_M_PER_S = 600  # at which an echo between two oncoming high-speed trains gets shorter
_HIGH_CARRIER_HZ = 100e9  # where the carrier is not known


def slips(paths: Paths) -> Iterator[str]:
    """Yield a warning for each quantity that looks wrong."""
    for cause in (_angles(paths), _phases(paths), _delays(paths), _gains(paths)):
        if cause:
            yield f"Warning: {cause}"


def too_fast(table: Table, carrier_hz: float | None) -> str | None:
    """Return a warning about the first Doppler shift that no vehicle could cause."""
    if table.doppler_hz is None:
        return None
    hertz = carrier_hz if carrier_hz and carrier_hz > 0 else _HIGH_CARRIER_HZ
    speeds = np.abs(table.doppler_hz) * LIGHT_M_PER_S / hertz
    if not len(fast := np.flatnonzero(speeds > _FASTEST_M_PER_S)):
        return None
    return (
        f"Warning: no vehicle could cause the Doppler shift of {counted(len(fast), 'path')}. "
        f"The first, on {table.place(fast[0])}, is {table.doppler_hz[fast[0]]:g} Hz, which at "
        f"{gigahertz(hertz)} takes {speeds[fast[0]]:,.0f} m/s. Check its unit, and the carrier."
    )


def _angles(paths: Paths) -> str | None:
    if paths.zenith_deg.max() <= _HALF_TURN and np.abs(paths.azimuth_deg).max() <= _TURN:
        return (
            "the angles look like radians, because no zenith angle is over π and no azimuth over "
            "2π. They are read as degrees, which puts every user overhead. Multiply them by 180/π."
        )
    if np.abs(paths.zenith_deg - 90).max() <= _HALF_TURN / 2 and _small(paths.azimuth_deg):
        return (
            "the angles look like radians, because no azimuth is over 2π and no elevation over "
            "π/2. They are read as degrees. If they are radians, multiply them by 180/π."
        )
    zenith = paths.zenith_deg[strongest_of_each(paths.channel, paths.gain_db)]
    if np.median(zenith) < _STEEPEST_ZENITH_DEG:
        return (
            f"the strongest paths leave steeply upward, at a median zenith angle of "
            f"{np.median(zenith):.0f}°, so the zenith angles look like elevations. A zenith angle "
            "is 90° minus the elevation."
        )
    return None


def _phases(paths: Paths) -> str | None:
    if not _small(paths.phase_deg):
        return None
    return (
        "the phases look like radians, because none is over 2π. They are read as degrees. "
        "If they are radians, multiply them by 180/π."
    )


def _delays(paths: Paths) -> str | None:
    if 0 < paths.delay_ns.max() < _SHORTEST_NS:
        return (
            f"the longest delay is {paths.delay_ns.max():.3g} ns, so the delays look like seconds "
            "where nanoseconds are expected. All paths will arrive in one tap."
        )
    if paths.delay_ns.min() > _LONGEST_NS:
        return (
            f"the shortest delay is {paths.delay_ns.min() / 1e6:.3g} ms, a way of over 300 km. "
            "Check the unit of the delays."
        )
    return None


def _gains(paths: Paths) -> str | None:
    low, high = paths.gain_db.min(), paths.gain_db.max()
    if low >= 0 and 0 < high <= 1:
        return (
            "every gain lies between 0 and 1, so the gains look linear and not like dB. "
            "Take 20·log10 of an amplitude, or 10·log10 of a power."
        )
    if low > 0 and paths.gain_db.mean() > _LEAST_LOSS_DB:
        return (
            f"the gains are {low:.0f} to {high:.0f} dB, so they look like path losses, which would "
            "make the weakest path the strongest. Change their sign."
        )
    return None


def _small(degrees: np.ndarray) -> bool:
    """Whether there are several different values, and all of them would fit into one turn."""
    return bool(np.abs(degrees).max() <= _TURN and len(np.unique(degrees)) >= _FEWEST_PHASES)
