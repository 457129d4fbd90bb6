"""Reading a bench's mistakes from the wave that its elements saw.

A calibration takes the receiver's place on trust, and would hide a near receiver or a misplaced
feed in the elements' phases. mirrors.py looks for the graver mistakes, of order and sign.
"""

import math

import numpy as np

from bsctl._support.types import Complex
from bsctl.errors import DeviceError
from bsctl.hardware.profile import ArraySection
from bsctl.procedures.calibration.links import Links
from bsctl.procedures.wavefronts import Place, Wave, best_wave, share_of

DEAD_DB = -10  # below the median of the live elements, after the feed's own taper
FEW_ELEMENTS = 32  # The errors of fewer elements can look like a wave by chance.
_AIM = 0.14  # A user can place a receiver to within this much of a unit vector, which is 8°.
_WORTH_SAYING = 10 ** (0.5 / 10)  # a better fit counts from half a dB


def geometry_notes(parts: Complex, array: ArraySection, place: Place) -> list[str]:
    """Return what the elements' `parts` of the link say about the bench's geometry."""
    stated, seen = place.wave(array), without_feed(parts, array)
    wave, feed = best_wave(seen, array, stated), _true_feed(parts, array, stated)
    if not (feed or _is_clear(wave, seen, array)):
        return []
    if place.distance_m is None and wave.curvature > 0 and _is_curved(wave, seen, array):
        distance = f"{array.wavelength_m / wave.curvature:.2g}"
        otherwise = ", or the feed is nearer than the profile says" if array.feed else ""
        # Only a note: the calibration is right for a receiver that stays at this distance.
        return [
            f"The receiver seems to be in the near field, about {distance} m away{otherwise}. "
            "This calibration focuses every beam at that distance, so it holds only there. For "
            "one that holds everywhere, measure the distance from the middle of the array, and "
            f"calibrate again with --distance-m {distance}, or with inf if it really is far."
        ]
    if feed:
        return [feed]
    if not array.feed and _fits_better(wave, stated, seen, array):
        azimuth, elevation = wave.angles_deg
        near = wave.curvature > 0 and _is_curved(wave, seen, array)
        distance = f", {array.wavelength_m / wave.curvature:.2g} m away" if near else ""
        return [
            f"The receiver seems to stand at azimuth {azimuth:.1f}°, elevation {elevation:.1f}°"
            f"{distance}. The calibration takes the place that you gave for true, so an error in "
            "that place shifts every direction."
        ]
    return []


def real_twin(links: Links, array: ArraySection, place: Place) -> Links:
    """Choose between the two solutions that power alone leaves open at 1 bit."""
    stated = place.wave(array)
    wave = best_wave(links.parts, array, Wave(0, 0))
    if _is_clear(wave, links.parts, array) and _is_curved(wave, links.parts, array):
        return links if wave.curvature > 0 else links.twin()  # a real wave spreads out
    likely = [
        twin
        for twin in (links, links.twin())
        if explains(without_feed(twin.parts, array), array, stated)
    ]
    if len(likely) != 1:
        raise DeviceError(
            "From power alone, an array of 1 bit cannot tell its elements' phases from their "
            "negatives, and this bench gives no other clue.\nMove the receiver at least 20° from "
            "broadside, or use a receiver that keeps phase."
        )
    return likely[0]


def dead_elements(elements: Complex, array: ArraySection) -> list[tuple[int, int]]:
    """Return the elements that are far weaker than the live ones, even if most are dead."""
    gain, limit = np.abs(elements / array.illumination), 10 ** (DEAD_DB / 20)
    typical = np.median(gain[gain >= np.percentile(gain, 90) * limit])
    return [(row, column) for row, column in np.argwhere(gain < typical * limit).tolist()]


def dead_notes(dead: list[tuple[int, int]], array: ArraySection) -> list[str]:
    """Return a note if whole rows or columns are dead, or a quarter of all elements."""
    if not dead:
        return []
    is_dead = np.zeros(array.shape, bool)
    is_dead[tuple(np.transpose(dead))] = True
    where = ""
    for name, axis in (("rows", 1), ("columns", 0)):
        lines = np.flatnonzero(is_dead.mean(axis=axis) > 0.7).tolist()  # noise revives a few
        if len(lines) * array.shape[axis] > 1 and array.shape[1 - axis] > 1:
            is_run = len(lines) > 1 and lines[-1] - lines[0] == len(lines) - 1
            listed = f"{lines[0]} to {lines[-1]}" if is_run else ", ".join(map(str, lines))
            where += f", in {name} {listed}"
    if not where and len(dead) < is_dead.size / 4:
        return []
    return [
        f"{len(dead)} of {is_dead.size} elements are dead{where}. Check their supply and cable, "
        "and the profile's shape and wiring."
    ]


def _true_feed(parts: Complex, array: ArraySection, stated: Wave) -> str | None:
    """Return a note if the feed clearly stands elsewhere than the profile says."""
    if array.feed is None:
        return None
    x, y, z = array.feed.position_m
    distance_m = math.hypot(x, y, z)
    believed = Wave(z / distance_m, x / distance_m, array.wavelength_m / distance_m)
    lit = parts * stated.phases(array).conj()
    wave = best_wave(lit, array, believed)
    if not (_is_clear(wave, lit, array) and _fits_better(wave, believed, lit, array)):
        return None
    where = "far away"
    if wave.curvature > 0:
        position = np.array([wave.along, wave.ahead, wave.up]) * array.wavelength_m / wave.curvature
        where = "at [{:.2f}, {:.2f}, {:.2f}] m".format(*position.round(2) + 0)
    return (
        f"If the receiver stands where you said, the feed is {where}, and not at the profile's "
        "feed.position_m. The calibration replaces that key, so this does no harm while you use it."
    )


def without_feed(parts: Complex, array: ArraySection) -> Complex:
    return np.asarray(parts * np.exp(1j * np.angle(array.illumination)))


def explains(seen: Complex, array: ArraySection, stated: Wave, slope_turns: float = 0) -> bool:
    """Whether `seen` is a clear wave from the stated direction, and could have a real source.

    `slope_turns` is by how much the elements' errors may tilt the wave from one to the next.
    """
    wave = best_wave(seen, array, stated)
    offsets = wave.up - stated.up, wave.along - stated.along
    for offset, size, spacing in zip(offsets, array.shape, array.geometry.spacing, strict=True):
        if size > 1 and abs(offset) > max(_AIM, 0.5 / (size * spacing), slope_turns / spacing):
            return False
    feed = array.wavelength_m / math.hypot(*array.feed.position_m) if array.feed else 0
    converges = wave.curvature + feed < 0 and _is_curved(wave, seen, array)
    return _is_clear(wave, seen, array) and not converges


def _is_clear(wave: Wave, seen: Complex, array: ArraySection) -> bool:
    """Whether `wave` explains more of `seen` than any wave would explain of random phases."""
    count, (z, x) = seen.size, array.element_positions
    if count < FEW_ELEMENTS and abs(wave.curvature) * 2 * math.hypot(z.max(), x.max()) > 1:
        return False  # A source nearer than the array is wide can fit a few phases of any kind.
    # One wave explains a share over t of n random phases with the chance (1 − t)ⁿ⁻¹.
    by_chance = 1 - (1e-4 / count) ** (1 / (count - 1))
    return count >= 4 and share_of(wave, seen, array) > max(by_chance, 0.25)


def _is_curved(wave: Wave, seen: Complex, array: ArraySection) -> bool:
    flat = best_wave(seen, array, Wave(wave.up, wave.along), curved=False)
    return _fits_better(wave, flat, seen, array)


def _fits_better(wave: Wave, other: Wave, seen: Complex, array: ArraySection) -> bool:
    """Whether `wave` beats `other` by enough to matter, and by more than the elements' errors."""
    share, rival = share_of(wave, seen, array), share_of(other, seen, array)
    return share > _WORTH_SAYING * rival and (share - rival) * (seen.size - 3) > 12 * (1 - share)
