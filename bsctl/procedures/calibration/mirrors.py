"""Whether the elements are in the order, and turn phases with the sign, that the profile says.

A calibration would hide either mistake. Its beams would then be right at one place, and mirrored
about it everywhere else. One place shows the mistake only if the elements' own errors are small.
Two places always do, because those errors cancel when one measurement is divided by the other.
"""

from collections.abc import Iterator

import numpy as np

from bsctl._support.types import Complex
from bsctl.errors import DeviceError, InputError
from bsctl.hardware.profile import ArraySection, Profile
from bsctl.procedures.calibration.mistakes import FEW_ELEMENTS, explains, without_feed
from bsctl.procedures.calibration.stored import Calibration
from bsctl.procedures.wavefronts import Place, best_wave

# The errors of a few elements can pass for a slope of phase. Makers allow a quarter turn between
# neighbours, and in a large array such steps do not keep adding up.
_ERROR_SLOPE_TURNS = 0.25
_NOTED_MISS = 0.05  # of a unit vector, which is 3°

_NO_MISTAKE = ""
_FLIP_COLUMNS = "the columns are flipped: change flip_columns under array.wiring"
_FLIP_ROWS = "the rows are flipped: change flip_rows under array.wiring"
_FLIP_BOTH = "both axes are flipped: change flip_rows and flip_columns under array.wiring"
_EXCHANGED = "rows and columns are exchanged: change order under array.wiring"
_MIRRORED = (
    "The array sees the receiver in a mirror image of the place that you gave, so a calibration "
    "would mirror every direction.\nCheck --azimuth and --elevation"
)


def settled_by_one_place(parts: Complex, profile: Profile, place: Place) -> bool:
    """Return whether the elements' `parts` of the link rule out every mirror.

    Raises:
        DeviceError: If they show one. The message names the key to change.
    """
    unlit = without_feed(np.ones_like(parts), profile.array)
    likely = possible = _possible(parts, unlit, profile, place)
    if parts.size < FEW_ELEMENTS:
        possible = _possible(parts, unlit, profile, place, _ERROR_SLOPE_TURNS)
    if likely and _NO_MISTAKE not in possible:
        feed = ", and the signs in feed.position_m" if profile.array.feed else ""
        raise DeviceError(f"{_MIRRORED}{feed}. If they are right, {_listed(likely)}.")
    return likely == possible == [_NO_MISTAKE]


def settled_by_two_places(
    parts: Complex, profile: Profile, place: Place, first: Calibration
) -> bool:
    """Do as `settled_by_one_place`, with the help of a calibration from another place."""
    first_wave = first.place.wave(profile.array).phases(profile.array)
    possible = _possible(parts * first.elements * first_wave.conj(), first_wave, profile, place)
    if not possible:
        raise DeviceError(
            "The first calibration does not hold at this place.\nCheck the two places, and shape, "
            "pitch_mm and wiring under array. Strong echoes have this effect too, as do imported "
            "phases of the wrong sign."
        )
    if _NO_MISTAKE not in possible:
        raise DeviceError(
            f"{_MIRRORED} of both places. If they are right, {_listed(possible)}. "
            "Then calibrate at both places again."
        )
    return possible == [_NO_MISTAKE]


def disagreement_notes(
    parts: Complex, profile: Profile, place: Place, first: Calibration
) -> list[str]:
    """Return a note if the first calibration puts the receiver some degrees from `place`."""
    stated = place.wave(profile.array)
    seen = best_wave(parts * first.elements, profile.array, stated, curved=False)
    if np.hypot(seen.up - stated.up, seen.along - stated.along) < _NOTED_MISS:
        return []
    return [
        f"By the first calibration, the receiver stands at azimuth {seen.angles_deg[0]:.1f}°, "
        f"elevation {seen.angles_deg[1]:.1f}°, so directions may be off by some degrees. Check "
        "the two places, and pitch_mm under array."
    ]


def check_second_place(profile: Profile, place: Place, first: Calibration) -> None:
    """Refuse a second place from which no mirror could be seen."""
    before, now = (one.wave(profile.array).phases(profile.array) for one in (first.place, place))
    possible = _possible(now * before.conj(), before, profile, place)
    if {_FLIP_COLUMNS, _FLIP_ROWS} & set(dict(_mirrors(now, profile))) <= set(possible):
        raise InputError(
            f"From azimuth {place.azimuth_deg:g}°, elevation {place.elevation_deg:g}°, a mirrored "
            f"array would look like a sound one. {where_next(profile.array, first.place)}"
        )


def where_next(array: ArraySection, place: Place) -> str:
    """Suggest a second place. Unequal steps also tell the rows from the columns."""
    rows, columns = array.shape
    azimuth = place.azimuth_deg + (columns > 1) * (30 if place.azimuth_deg <= 90 else -30)
    elevation = place.elevation_deg + (rows > 1) * (15 if place.elevation_deg <= 0 else -15)
    return f"Move the receiver to about azimuth {azimuth:g}°, elevation {elevation:g}°."


def _possible(
    wired: Complex, known: Complex, profile: Profile, place: Place, slope_turns: float = 0
) -> list[str]:
    """Return the mistakes under which `wired`, put right and times `known`, comes from `place`."""
    stated = place.wave(profile.array)
    return [
        mend
        for mend, mended in [(_NO_MISTAKE, wired), *_mirrors(wired, profile)]
        if explains(mended * known, profile.array, stated, slope_turns)
    ]


def _listed(mends: list[str]) -> str:
    one_flip_does = _FLIP_COLUMNS in mends or _FLIP_ROWS in mends
    return "; or ".join(m for m in dict.fromkeys(mends) if not (m == _FLIP_BOTH and one_flip_does))


def _mirrors(parts: Complex, profile: Profile) -> Iterator[tuple[str, Complex]]:
    """Yield each mistake's mend, and what `parts` would have been without that mistake."""
    rows, columns = parts.shape
    if columns > 1:
        yield _FLIP_COLUMNS, parts[:, ::-1]
    if rows > 1:
        yield _FLIP_ROWS, parts[::-1]
    if rows > 1 and columns > 1:
        yield _FLIP_BOTH, parts[::-1, ::-1]
    if profile.receiver.feedback != "coherent":
        keys = "phase_sign under array"
    elif profile.array.bits == 1:
        keys = "conjugate under receiver"
    else:  # One of them alone would have failed the test of the sign.
        keys = "both phase_sign under array and conjugate under receiver"
    yield f"the phase sign is reversed: change {keys}", parts.conj()
    if rows == columns:
        for turned in (parts.T, parts.T[::-1], parts.T[:, ::-1], parts.T[::-1, ::-1]):
            yield _EXCHANGED, turned
