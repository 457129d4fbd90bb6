"""Pointing a beam, and measuring power over direction."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real as RealNumber
from typing import Any, TypeAlias

import numpy as np

from bsctl._support.types import Complex, PhaseCodes, Real
from bsctl.antenna.geometry import unit_vectors
from bsctl.antenna.response import Response
from bsctl.antenna.steering import SteeringTable
from bsctl.antenna.steering_files import read_steering
from bsctl.errors import InputError
from bsctl.hardware.profile import ArraySection
from bsctl.procedures.meter import BATCH, Meter
from bsctl.procedures.wavefronts import Place

Span: TypeAlias = float | tuple[float, float] | None

_MOST_DIRECTIONS = 10**6
_STEPS_DEG = (0.25, 0.5, 1, 2, 3, 5)
_TURNS = 8  # common phases that are tried within one step of the phase shifters
_TABLE_REACH_DEG = 10  # from a direction to the nearest one in a steering table

_log = logging.getLogger(__name__)


class OutsideTableError(InputError):
    """A steering table has no direction near the one that was asked for."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """The power that the receiver measured for a beam in each direction.

    Attributes:
        azimuth_deg: (azimuths,).
        elevation_deg: (elevations,).
        power_db: (elevations, azimuths), in the receiver's units. NaN was not measured.
        simulated: Whether it was measured in a simulation or emulation.
    """

    azimuth_deg: Real
    elevation_deg: Real
    power_db: Real
    simulated: bool = False

    @property
    def peak(self) -> tuple[float, float, float]:
        """The azimuth, elevation and power of the strongest direction."""
        row, column = np.unravel_index(np.nanargmax(self.power_db), self.power_db.shape)
        found = self.azimuth_deg[column], self.elevation_deg[row], self.power_db[row, column]
        return float(found[0]), float(found[1]), float(found[2])


def channel_towards(place: Place, array: ArraySection, table: SteeringTable | None) -> Complex:
    """Return the channel of one path from `place`: an ideal grid's, or the nearest in `table`."""
    if table is None:
        return place.wave(array).phases(array)
    if place.distance_m not in (None, math.inf):
        raise InputError("A beam from a steering table cannot be focused. Give no distance.")
    azimuths, elevations = _angles_of(table)
    wanted = unit_vectors(place.azimuth_deg, 90 - place.elevation_deg)
    nearness = unit_vectors(azimuths, 90 - elevations) @ wanted
    if nearness.max() < math.cos(math.radians(_TABLE_REACH_DEG)):
        raise OutsideTableError(
            f"The steering table has no direction within {_TABLE_REACH_DEG}° of azimuth "
            f"{place.azimuth_deg:g}°, elevation {place.elevation_deg:g}°. Stay within the table."
        )
    return np.asarray(table.responses[nearness.argmax()])


def best_beam(channel: Complex, response: Response) -> PhaseCodes:
    """Return the codes of a beam on `channel`. At 1 or 2 bits, its common phase is chosen too."""
    if response.bits > 2:
        return response.beam(channel)
    turns = np.exp(2j * np.pi * np.arange(_TURNS) / (_TURNS * 2**response.bits))
    beams = response.beam(channel * turns[:, None, None])
    gains = np.abs((channel * response.weights(beams).conj()).sum(axis=(1, 2)))
    return np.asarray(beams[gains.argmax()])


def planned_sweep(array: ArraySection, azimuth: Span, elevation: Span, step_deg: Any) -> Sweep:
    """Return a sweep that has not been measured yet.

    By default it reaches 60° from broadside in steps of about half a beam. A line of elements is
    swept only along its own axis, but further and in finer steps. With a steering table, the
    default is the table's own range of angles.
    """
    rows, columns = array.shape
    is_line = 1 in array.shape
    if step_deg is None:
        longest = max(rows * array.geometry.spacing[0], columns * array.geometry.spacing[1])
        wanted = math.degrees(1 / longest) / (8 if is_line else 2)
        step_deg = min(_STEPS_DEG, key=lambda step: abs(math.log(step / wanted)))
    if not (isinstance(step_deg, RealNumber) and 1e-3 <= float(step_deg) <= 180):
        raise InputError(f"A sweep's step must be from 0.001° to 180°; got {step_deg!r}.")
    if array.steering and (azimuth is None or elevation is None):
        table = read_steering(array.steering, array.shape, carrier_hz=array.carrier_hz)
        azimuths, elevations = _angles_of(table)
        azimuths, elevations = azimuths.clip(5, 175), elevations.clip(-85, 85)  # in front
        azimuth = (azimuths.min(), azimuths.max()) if azimuth is None else azimuth
        elevation = (elevations.min(), elevations.max()) if elevation is None else elevation
    reach = 80 if is_line else 60
    if azimuth is None:
        azimuth = (90 - reach, 90 + reach) if columns > 1 else 90
    if elevation is None:
        elevation = (-reach, reach) if rows > 1 else 0
    ends = [_ends("azimuth", azimuth), _ends("elevation", elevation)]
    for corner in zip(*ends, strict=True):
        Place(*corner)
    step = float(step_deg)
    azimuths, elevations = (np.arange(low, high + step * 1e-6, step).round(6) for low, high in ends)
    if len(azimuths) * len(elevations) > _MOST_DIRECTIONS:
        raise InputError(f"A sweep has at most {_MOST_DIRECTIONS:,} directions. Take larger steps.")
    return Sweep(azimuths, elevations, np.full((len(elevations), len(azimuths)), np.nan))


def measure_sweep(
    meter: Meter,
    sweep: Sweep,
    codes_towards: Callable[[float, float], PhaseCodes],
    progress: Callable[[int], None],
) -> None:
    """Fill in `sweep.power_db`. If it is interrupted, what was measured so far stays there.

    Directions that a steering table does not cover are left out, and counted in a warning.
    """
    azimuths, elevations = (a.ravel() for a in np.meshgrid(sweep.azimuth_deg, sweep.elevation_deg))
    for first in range(0, len(azimuths), BATCH):
        batch, beams = range(first, min(first + BATCH, len(azimuths))), {}
        for index in batch:
            with suppress(OutsideTableError):
                beams[index] = codes_towards(azimuths[index], elevations[index])
        if beams:
            amplitudes = np.abs(meter.matrices(np.array(list(beams.values()))))
            sweep.power_db.flat[list(beams)] = 20 * np.log10(amplitudes + 1e-30)
        progress(batch.stop)
    outside = int(np.isnan(sweep.power_db).sum())
    if outside == len(azimuths):
        raise InputError("The steering table covers none of these directions. Stay within it.")
    if outside:
        _log.warning(f"{outside:,} directions lie outside the steering table, and were left out.")


def _angles_of(table: SteeringTable) -> tuple[Real, Real]:
    """Return the azimuth and the elevation of each of the table's directions."""
    if table.azimuth_deg is None:
        raise InputError(
            "The steering table has no angles, so no beam can be pointed with it. Add azimuth_deg "
            "and elevation_deg to the table."
        )
    elevations = np.zeros(len(table)) if table.elevation_deg is None else table.elevation_deg
    return table.azimuth_deg, elevations


def _ends(name: str, span: Any) -> tuple[float, float]:
    try:
        low, high = sorted(np.broadcast_to(np.asarray(span, float), 2).tolist())
    except (TypeError, ValueError):
        raise InputError(f"A sweep's {name} is one angle or (from, to); got {span!r}.") from None
    return low, high
