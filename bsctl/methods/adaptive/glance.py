"""One round on a known path: any probes of the codebook, then any scouts, and last the beam."""

from typing import NamedTuple

import numpy as np

from bsctl._support.types import Complex
from bsctl.methods.adaptive.saturation import Saturation
from bsctl.sounding.taps import Measurements


class Glance(NamedTuple):
    """What such a round measured.

    Attributes:
        values: What the scouts and the beam measured of the path's arrival.
        elsewhere: The mean power that the codebook's probes measured of other paths.
    """

    values: Complex
    elsewhere: float


def glance_at(
    measured: Measurements,
    overlaps: Complex,
    has_phase: bool,
    tap_noise: float,
    saturation: Saturation,
) -> Glance:
    """Read a round that began with codebook probes, which have these `overlaps` with its beam.

    The strongest of its beams shows the receiver's pulse on this path, so that need not be known.
    """
    taps, probes = np.asarray(measured.values, complex), len(overlaps)
    energies = np.vecdot(taps[probes:], taps[probes:]).real
    strongest = int(energies.argmax())
    pulse = taps[probes + strongest] / (energies[strongest] ** 0.5 + 1e-300)
    along = np.vecdot(pulse, taps)
    values = along[probes:] * abs(pulse.sum()) if has_phase else along[probes:]
    if saturation.sharpness:
        values = values * np.sqrt([saturation.least_gain(own) for own in energies.tolist()])
    if not probes:
        return Glance(values, 0.0)
    if measured.window == 1:  # the path's own part is known only in size
        others = np.abs(taps[:probes, 0]) - np.abs(overlaps * values[-1])
    else:
        others = taps[:probes] - along[:probes, None] * pulse
    noise = tap_noise * (taps.shape[1] + 1)  # with a margin, since noise must raise no alarm
    elsewhere = float(np.vdot(others, others).real) / probes - noise
    return Glance(values, max(elsewhere, 0.0))
