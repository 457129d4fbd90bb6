"""What the JSON and the text of NIST Q-D share. A channel is one link at one time step."""

from dataclasses import dataclass

import numpy as np

from bsctl._support.types import Real
from bsctl.channels.readers.nist_scene import Scene
from bsctl.channels.readers.reading import Reading
from bsctl.channels.readers.table import Table, carrier_term_deg


@dataclass(frozen=True)
class Step:
    """The paths of one time step, as (quantity, paths), and the line where they begin.

    The first five quantities are the delay in seconds, the gain in dB, the phase in radians
    without the carrier's term, and the zenith angle and azimuth of departure.
    """

    line: int
    values: Real


def table_of(
    steps: list[Step], receiver: int | None, array: int, scene: Scene, reading: Reading
) -> Table:
    """Return the time steps of one link, to an array of the node `receiver`, as a channel each."""
    is_route = len(steps) > 1
    user = ("receiver" if receiver is None else str(receiver)) + f" array {array}" * (array > 0)
    counts = [step.values.shape[1] for step in steps]
    values = np.concatenate([np.empty((5, 0)), *(step.values[:5] for step in steps)], axis=1)
    delay_s, gain, phase, zenith, azimuth = values
    return Table(
        receiver=np.arange(len(steps)).repeat(counts),
        gain_db=gain,
        phase_deg=np.degrees(phase) + carrier_term_deg(delay_s * 1e9, reading.carrier_hz()),
        delay_ns=delay_s * 1e9,
        azimuth_deg=azimuth,
        zenith_deg=zenith,
        receivers=len(steps),
        positions_m=scene.positions(receiver, len(steps)),
        users=np.full(len(steps), user) if is_route else None,
        times_s=scene.times_s(len(steps)) if is_route else None,
        lines=np.array([step.line for step in steps], int).repeat(counts),
    )


def note_arrays(transmitting: int, receiving: int, reading: Reading) -> None:
    if transmitting > 1:
        reading.note(f"The transmitter has {transmitting} arrays, of which the first was read.")
    if receiving > 1:
        reading.note("A receiver has several arrays, and each of them counts as a user.")
