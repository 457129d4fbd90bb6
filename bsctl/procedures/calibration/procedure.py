"""A calibration from start to end: test the bench, measure, look for mistakes, and try a beam."""

import logging
import math

import numpy as np

from bsctl._support.types import Complex, PhaseCodes
from bsctl.errors import DeviceError, InputError
from bsctl.hardware.profile import Profile
from bsctl.procedures import advice
from bsctl.procedures.calibration import mirrors, mistakes
from bsctl.procedures.calibration.links import (
    Links,
    Progress,
    measure_from_power,
    measure_with_phase,
)
from bsctl.procedures.calibration.stored import Calibration, calibration_of_gains
from bsctl.procedures.checks import check_sign, check_signal
from bsctl.procedures.contract import FRESH_READINGS, judge
from bsctl.procedures.meter import Meter
from bsctl.procedures.wavefronts import Place

LEAST_SNR_DB = 6  # of an element; below it, its phase is off by over 20° and dead ones hide
_POWER_READINGS = 8
_WORSE_DB = 0.5  # On a perfect array, the noise of a calibration alone may cost this much.
_NOTED_SHORTFALL_DB, _REFUSED_SHORTFALL_DB = 3, 6

_log = logging.getLogger(__name__)


def check_calibratable(
    profile: Profile, repeats: int, place: Place, first: Calibration | None
) -> None:
    """Refuse, before a device is touched, a calibration that could not be used."""
    _check_repeats("rounds", repeats)
    if profile.array.steering:
        raise InputError(
            f"{profile.name} has a steering table, which already holds its elements' errors. "
            "To calibrate it as a grid, remove steering under array."
        )
    if first:
        first.require_device(profile, None, "The first calibration")
        mirrors.check_second_place(profile, place, first)


def calibrate(
    meter: Meter,
    place: Place,
    repeats: int,
    rng: np.random.Generator,
    progress: Progress,
    first: Calibration | None = None,
) -> Calibration:
    """Measure each element against a receiver that holds still at `place`, in line of sight.

    A `first` calibration from another place settles the order of the elements and their sign.

    Raises:
        DeviceError: If the bench has a mistake that a calibration would hide, the signal is too
            weak, or the calibrated beam is worse than it should be. The message names the cause.
    """
    profile, array = meter.profile, meter.profile.array
    check_calibratable(profile, repeats, place, first)
    if first:
        first.require_device(profile, meter.bench.array.identity(), "The first calibration")
    rehearsal = meter.bench.is_rehearsal()
    keeps_phase = profile.receiver.feedback == "coherent"
    meter, links = _measure_links(meter, repeats, rng, progress)
    if array.bits == 1 and not keeps_phase:
        links = mistakes.real_twin(links, array, place)
    is_checked, notes = _judge_geometry(links.parts, profile, place, first)

    channel = place.wave(array).phases(array)
    elements = links.parts.conj() * channel
    # The common phase is free. This one changes the codes of a good array least.
    elements *= np.exp(1j * np.angle(np.vdot(elements, array.illumination)))
    dead = mistakes.dead_elements(elements, array)
    powers, shortfall = _try_beams(meter, links, channel, elements)
    notes += mistakes.dead_notes(dead, array) + shortfall
    for note in notes:
        _log.warning("%s", note)
    return calibration_of_gains(
        elements,
        dead,
        profile,
        meter.bench.array.identity(),
        rehearsal,
        method="coherent" if keeps_phase else "power",
        directions_checked=is_checked,
        azimuth_deg=place.azimuth_deg,
        elevation_deg=place.elevation_deg,
        distance_m=None if place.distance_m == math.inf else place.distance_m,
        snr_db=round(links.snr_db, 1),
        notes=tuple(notes),
        **powers,
    )


def measure_channel(meter: Meter, repeats: int, rng: np.random.Generator) -> Complex:
    """Return H for a receiver that holds still. Nothing is assumed about where the elements are.

    H includes the elements' own errors, but not the profile's feed, as a steering table does.
    """
    profile, array = meter.profile, meter.profile.array
    _check_repeats("repeats", repeats)
    if array.bits == 1 and profile.receiver.feedback != "coherent":
        raise InputError(
            "From power alone, an array of 1 bit cannot tell its elements' phases from their "
            "negatives, so its channel cannot be measured. Use a receiver that keeps phase."
        )
    _, links = _measure_links(meter, repeats, rng, lambda done: None)
    return np.asarray(links.parts * math.sqrt(links.parts.size) / array.illumination.conj())


def _check_repeats(name: str, repeats: int) -> None:
    if isinstance(repeats, bool) or not isinstance(repeats, int) or not 2 <= repeats <= 1000:
        raise InputError(f"{name} must be a whole number from 2 to 1,000; got {repeats!r}.")


def _measure_links(
    meter: Meter, repeats: int, rng: np.random.Generator, progress: Progress
) -> tuple[Meter, Links]:
    """Test the bench and measure each element. Also return the meter that measured them."""
    profile = meter.profile
    _test_bench(meter.changed(profile.changed("array", complement=False)), profile, rng)
    keeps_phase = profile.receiver.feedback == "coherent"
    meter = meter.changed(profile.changed("array", complement=keeps_phase))
    measure = measure_with_phase if keeps_phase else measure_from_power
    links = measure(meter, repeats, rng, progress)
    if links.snr_db < LEAST_SNR_DB:
        raise DeviceError(
            f"An element's SNR is only {links.snr_db:.1f} dB; {LEAST_SNR_DB} dB are needed, so "
            "there is no signal or too little.\nUse more power or more --repeats, and see that a "
            f"signal arrives{' and the bench keeps phase' if keeps_phase else ''}: bsctl check"
        )
    return meter, links


def _test_bench(meter: Meter, profile: Profile, rng: np.random.Generator) -> None:
    """Fail before the long measurement on a mistake that is plain. A weak signal is none yet."""
    if (signal := check_signal(meter, rng, tries=2)) is None:
        return
    coherent = profile.receiver.feedback == "coherent"  # otherwise only magnitudes will be used
    if coherent and (problem := advice.about_feedback(profile, signal.feedback)):
        raise DeviceError(problem)
    if judge(FRESH_READINGS, meter, rng).result == "broken":
        raise DeviceError(advice.STALE_READINGS)
    if coherent and (problem := advice.about_sign(profile, check_sign(meter, signal, rng))):
        raise DeviceError(problem)


def _judge_geometry(
    parts: Complex, profile: Profile, place: Place, first: Calibration | None
) -> tuple[bool, list[str]]:
    """Return whether directions are known not to be mirrored, and what the user should know."""
    if first:
        is_checked = mirrors.settled_by_two_places(parts, profile, place, first)
        notes = mirrors.disagreement_notes(parts, profile, place, first)
    else:
        is_checked, notes = mirrors.settled_by_one_place(parts, profile, place), []
    # The wave across a few elements may show nothing but their errors.
    if parts.size >= mistakes.FEW_ELEMENTS or (is_checked and not first):
        notes += mistakes.geometry_notes(parts, profile.array, place)
    if not is_checked:
        notes.append(
            "Directions are unchecked: the order of the elements or their phase sign could be "
            f"reversed, and {'these two places' if first else 'this one place'} cannot show it. "
            f"{mirrors.where_next(profile.array, place)} Then calibrate again, and give this "
            "calibration as --first."
        )
    return is_checked, notes


def _try_beams(
    meter: Meter, links: Links, channel: Complex, elements: Complex
) -> tuple[dict[str, float], list[str]]:
    """Measure a beam on the receiver without and with the calibration. Return powers and notes."""
    array = meter.profile.array
    beams = [array.response(own).beam(channel) for own in (None, elements)]
    (before, before_error), (after, after_error) = (_power_db(meter, codes) for codes in beams)
    predicted = 20 * math.log10(abs(links.reading(beams[1])) + 1e-30)
    if after < before - _WORSE_DB - 3 * math.hypot(before_error, after_error):
        raise DeviceError(
            f"The calibration makes things worse: the beam fell from {before:.1f} dB to "
            f"{after:.1f} dB, so it was not kept.\n{_CAUSES}"
        )
    shortfall = f"The calibrated beam is {predicted - after:.1f} dB short of its prediction"
    whole_gain_db = 10 * math.log10(channel.size)
    if predicted - after > max(min(_REFUSED_SHORTFALL_DB, whole_gain_db / 2), _NOTED_SHORTFALL_DB):
        raise DeviceError(f"{shortfall}, so the calibration was not kept.\n{_CAUSES}")
    powers = {"power_before_db": before, "power_after_db": after, "power_predicted_db": predicted}
    notes = [f"{shortfall}. {_CAUSES}"] if predicted - after > _NOTED_SHORTFALL_DB else []
    return {name: round(power, 2) for name, power in powers.items()}, notes


_CAUSES = (
    "See that nothing moved, that the receiver is not overdriven by a beam, and that states and "
    "phase_sign under array are right. 'bsctl check' tests the sign."
)


def _power_db(meter: Meter, codes: PhaseCodes) -> tuple[float, float]:
    """Return a beam's mean power, and the standard error of that."""
    powers = np.abs([meter.beam(codes) for _ in range(_POWER_READINGS)]) ** 2 + 1e-60
    error = float(powers.std(ddof=1) / powers.mean()) / _POWER_READINGS**0.5
    return 10 * math.log10(powers.mean()), 10 * math.log10(1 + error)
