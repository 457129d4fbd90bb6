"""One round on a known path: any probes of the codebook, then any scouts, and last the beam."""

from typing import NamedTuple

import numpy as np

from bsctl._support.types import Complex
from bsctl.codebook.rounds import Beam
from bsctl.methods.adaptive.saturation import Saturation
from bsctl.models.values import Apparatus
from bsctl.sounding.taps import Measurements


class ReceiverFacts(NamedTuple):
    """What is known about the receiver. `noise` is what searches have shown of it, or 0."""

    apparatus: Apparatus
    saturation: Saturation
    noise: float

    def tap_noise(self, measured: Measurements) -> float:
        if self.apparatus.noise_variance is not None:
            return self.apparatus.noise_variance / measured.window
        return measured.floor if measured.floor >= 0 else self.noise


class Glance(NamedTuple):
    """What such a round measured.

    Attributes:
        values: What the scouts and the beam measured of the path's arrival.
        noise: The variance of each of those.
        elsewhere: The mean power that the codebook's probes measured of other paths.
    """

    values: Complex
    noise: float
    elsewhere: float = 0.0


def glance_at(
    measured: Measurements, probes: Complex, beam: Beam, hearing: ReceiverFacts
) -> Glance:
    """Read a round that began with the weights `probes`, and ended with `beam`.

    The strongest of its beams shows the receiver's pulse on this path, so that need not be known.
    """
    taps, count = np.asarray(measured.values, complex), len(probes)
    noise, saturation = hearing.tap_noise(measured), hearing.saturation
    energies = np.vecdot(taps[count:], taps[count:]).real
    strongest = int(energies.argmax())
    pulse = taps[count + strongest] / (energies[strongest] ** 0.5 + 1e-300)
    along = np.vecdot(pulse, taps)
    values = along[count:] * (1 if hearing.apparatus.feedback == "power" else abs(pulse.sum()))
    if saturation.sharpness:
        values *= np.sqrt([saturation.least_gain(own) for own in energies.tolist()])
    if not count:
        return Glance(values, noise)
    if measured.window > 1:
        others = taps[:count] - along[:count, None] * pulse
    else:  # the path's own part cannot be told by its delay, but its size can be predicted
        overlaps = np.tensordot(probes.conj(), hearing.apparatus.response.weights(beam.codes))
        others = np.abs(taps[:count, 0]) - np.abs(overlaps * values[-1])
    margin = noise * (taps.shape[1] + 1)  # more than the noise, which must raise no alarm
    return Glance(values, noise, max(float(np.vdot(others, others).real) / count - margin, 0.0))
