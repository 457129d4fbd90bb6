"""Sionna RT's `Paths` object, and its arrays as users save them under Sionna's own names."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bsctl._support.array_files import load_arrays
from bsctl._support.types import Real
from bsctl.channels.origin import notes_of
from bsctl.channels.paths import Paths, strongest_of_each
from bsctl.channels.readers.reading import Reading
from bsctl.channels.readers.table import Table, carrier_term_deg
from bsctl.errors import InputError

log = logging.getLogger(__name__)

HOW_TO_SAVE = """Save a Sionna RT result like this:
  a, tau = paths.cir(normalize_delays=False, out_type="numpy")
  np.savez("paths.npz", a=a, tau=tau, theta_t=paths.theta_t.numpy(), phi_t=paths.phi_t.numpy())"""
_NEEDED = ("a", "tau", "theta_t", "phi_t")
_OPTIONAL = ("targets", "frequency", "doppler")
_FEWEST_TO_JUDGE = 10
_SCENE = "the Sionna RT scene"


def from_sionna(paths: Any, transmitter: int = 0) -> Paths:
    """Return the result of Sionna RT's `PathSolver` as one channel for each receiver.

    Trace with one isotropic antenna at each end, because bsctl adds the array. Of several
    antennas, the first is taken. If anything in the scene has a velocity, each path keeps its
    Doppler shift.

    Args:
        paths: Sionna's `Paths` object.
        transmitter: Which of the scene's transmitters to take, counted from 0.

    Raises:
        InputError: There is no such transmitter, or no path leaves it.
    """
    found = traced_paths(paths, transmitter, getattr(paths, "targets", None))
    for note in notes_of(found.origins):
        log.warning("%s", note)
    return found


def traced_paths(
    paths: Any, transmitter: int = 0, positions_m: Any = None, *, roof_antenna: bool = False
) -> Paths:
    """Convert Sionna's `Paths`. A `roof_antenna` hears nothing from below the horizon."""
    gains, delays = paths.cir(normalize_delays=False, out_type="numpy")
    given = {"a": gains, "tau": delays, "theta_t": paths.theta_t, "phi_t": paths.phi_t}
    given |= {"theta_r": paths.theta_r} if roof_antenna else {}
    given |= {"doppler": paths.doppler} if hasattr(paths, "doppler") else {}
    given |= {} if positions_m is None else {"targets": positions_m}
    reading = Reading(_SCENE, transmitter)
    with np.errstate(all="ignore"):
        reading.add(_SCENE, _table({k: np.asarray(v) for k, v in given.items()}, reading))
        return reading.finish("Sionna RT")


def recognizes(names: Collection[str]) -> bool:
    return "H" not in names and len(set(names) & set(_NEEDED)) >= 2


def read(file: Path, reading: Reading) -> None:
    arrays = load_arrays(file, _NEEDED + _OPTIONAL)
    if missing := [name for name in _NEEDED if name not in arrays]:
        why = ", so it holds no directions" if "phi_t" in missing else ""
        raise InputError(f"{file} lacks {' and '.join(missing)}{why}. {HOW_TO_SAVE}")
    if "frequency" in arrays and arrays["frequency"].size == 1:
        reading.state_carrier(arrays["frequency"].item())
    if _is_pair_of_parts(arrays["a"], arrays["tau"]):
        arrays["a"] = arrays["a"][0] + 1j * arrays["a"][1]
    table = _table(arrays, reading)
    if arrays["a"].ndim == 5:
        reading.note(
            "The array a has no time axis, so it was taken for paths.a and not for the result of "
            "paths.cir(). The carrier's phase was added."
        )
        turned = table.phase_deg + carrier_term_deg(table.delay_ns, reading.carrier_hz())
        table = replace(table, phase_deg=turned)
    elif _lacks_carrier_term(table):
        reading.note(
            "Warning: many users' strongest paths have a phase of 0° or 180°, so a looks like "
            f"paths.a, which lacks the carrier's phase. {HOW_TO_SAVE}"
        )
    reading.add(file, table)


def _table(arrays: Mapping[str, np.ndarray], reading: Reading) -> Table:
    """Pick the first antennas at the first time. An arrival zenith, if given, drops paths."""
    gains = arrays["a"]
    if not 5 <= gains.ndim <= 7:
        raise _shape_error("a", gains, reading)
    # From here on: (batch, receivers, their antennas, transmitters, their antennas, paths, times).
    gains = gains[..., None] if gains.ndim == 5 else gains
    gains = gains[None] if gains.ndim == 6 else gains
    batches, receivers, antennas, transmitters, own_antennas, paths, times = gains.shape
    if not (receivers and antennas and transmitters and own_antennas and times and batches):
        raise _shape_error("a", arrays["a"], reading)
    chosen = reading.choose(transmitters)
    if antennas > 1 or own_antennas > 1:
        reading.note("The first antenna at each end was read, because bsctl adds the array itself.")
    if times > 1:
        how = "" if "doppler" in arrays else " To have it move, save doppler=paths.doppler.numpy()."
        reading.note(f"The first of {times:,} time steps was read.{how}")

    def of_link(name: str) -> Real:
        values = arrays[name]
        batched = values[None] if values.ndim in (3, 5) else values
        if batched.ndim == 6 and batched.shape[2] and batched.shape[4]:
            batched = batched[:, :, 0, :, 0]
        if batched.shape != (batches, receivers, transmitters, paths) or values.dtype.kind == "c":
            raise _shape_error(name, values, reading)
        return batched[:, :, chosen].reshape(batches * receivers, paths).astype(float)

    gain = gains[:, :, 0, chosen, 0, :, 0].reshape(batches * receivers, paths).astype(complex)
    delay_s = of_link("tau")
    valid = (gain != 0) & ~(delay_s <= -1)  # the rest is padding
    if "theta_r" in arrays:
        valid &= of_link("theta_r") <= np.pi / 2
    doppler_hz = of_link("doppler")[valid] if "doppler" in arrays else np.zeros(0)
    return Table(
        receiver=np.nonzero(valid)[0],
        gain_db=20 * np.log10(np.abs(gain[valid])),
        phase_deg=np.angle(gain[valid], deg=True),
        delay_ns=delay_s[valid] * 1e9,
        azimuth_deg=np.degrees(of_link("phi_t")[valid]),
        zenith_deg=np.degrees(of_link("theta_t")[valid]),
        receivers=len(gain),
        positions_m=_positions(arrays, len(gain)),
        doppler_hz=doppler_hz if doppler_hz.any() else None,  # a still scene has zeros
    )


def _positions(arrays: Mapping[str, np.ndarray], receivers: int) -> Real | None:
    """Sionna 0.x, whose gains have a batch axis, has (receivers, xyz). Later ones swap them."""
    targets = arrays.get("targets", np.empty(0)).real
    likely_first = (targets, targets.T) if arrays["a"].ndim == 7 else (targets.T, targets)
    return next((found for found in likely_first if found.shape == (receivers, 3)), None)


def _is_pair_of_parts(gains: np.ndarray, delays: np.ndarray) -> bool:
    """Whether `gains` stacks a real and an imaginary part, as Sionna 1 and 2 return them."""
    stacked = gains.dtype.kind != "c" and gains.ndim in (6, 7) and len(gains) == 2
    return (
        stacked and delays.ndim in (3, 5) and gains.shape[1:6:4] == (len(delays), delays.shape[-1])
    )


def _lacks_carrier_term(table: Table) -> bool:
    """Without the carrier's term, a direct path has a real gain."""
    finite = table.select(np.isfinite(table.gain_db))
    if len(np.unique(finite.receiver)) < _FEWEST_TO_JUDGE:
        return False
    strongest = finite.select(strongest_of_each(finite.receiver, finite.gain_db))
    is_real = np.abs(np.sin(np.radians(strongest.phase_deg))) < 1e-4
    return bool(np.mean(is_real & (strongest.delay_ns > 0)) > 0.2)


def _shape_error(name: str, values: np.ndarray, reading: Reading) -> InputError:
    wanted = (
        "(receivers, their antennas, transmitters, their antennas, paths, times)"
        if name == "a"
        else "real numbers as (receivers, transmitters, paths), in the numbers that a has"
    )
    return InputError(
        f"{reading.source}: {name} has the shape {values.shape}; expected {wanted}. {HOW_TO_SAVE}"
    )
