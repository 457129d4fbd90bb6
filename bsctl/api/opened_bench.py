"""What `bsctl.open_bench` returns: a bench to point, measure, sweep and calibrate."""

import math
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bsctl._support.types import Complex, PhaseCodes, Real
from bsctl.aligner import Aligner
from bsctl.antenna.response import Response
from bsctl.antenna.steering import SteeringTable
from bsctl.api.run.gains import learned_calibration
from bsctl.api.watchdogs import feeding_watchdogs
from bsctl.control.settings import aligner_for
from bsctl.control.visits import VisitOf
from bsctl.errors import InputError
from bsctl.hardware.bench import Bench
from bsctl.procedures.calibration import Calibration
from bsctl.procedures.meter import Meter
from bsctl.procedures.sweeps import (
    Span,
    Sweep,
    best_beam,
    channel_towards,
    measure_sweep,
    planned_sweep,
)
from bsctl.procedures.wavefronts import Place
from bsctl.tracking.visits import Visit


class OpenBench:
    """An array and a receiver that are ready to use. `bsctl.open_bench` makes one.

    Weights are those of an ideal array, as an `Aligner` returns them: only their phases count, and
    a measurement is `sum(H * conj(W))`. The bench rounds them to codes, and corrects them for the
    feed, the calibration and the wiring. The array is left in its safe state when the bench is
    closed or forgotten, or when Python exits.

    Attributes:
        profile: The bench's profile.
    """

    def __init__(
        self,
        bench: Bench,
        devices: ExitStack,
        visits: VisitOf,
        calibration: Calibration | None = None,
        table: SteeringTable | None = None,
    ) -> None:
        self.profile = bench.profile
        self._meter, self._table, self._visits = Meter(bench), table, visits
        self._lock = threading.RLock()
        self._held: PhaseCodes | None = None
        self._aligners: weakref.WeakSet[Aligner] = weakref.WeakSet()
        self._close = weakref.finalize(self, devices.close)
        self._use(calibration)
        devices.enter_context(feeding_watchdogs(bench, self._lock))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Leave the array in its safe state, and let the devices go. Closing twice does no harm."""
        self._close()

    def point(
        self, azimuth_deg: float = 90, elevation_deg: float = 0, distance_m: float | None = None
    ) -> float:
        """Hold a beam in a direction, focused at `distance_m` if given. Return its power in dB."""
        return self._hold(self._codes_towards(Place(azimuth_deg, elevation_deg, distance_m)))

    def apply(self, beam: ArrayLike) -> float:
        """Hold the weights `beam` (rows, columns). Return their power in dB."""
        return self._hold(self._codes(beam, single=True))

    def invert_element(self, row: int, column: int) -> float:
        """Hold code 0 on all elements but one, which is half a turn away. Return the power in dB.

        No correction is applied, so this shows on the board itself where the wiring leads.
        """
        array = self.profile.array
        for index, size in zip((row, column), array.shape, strict=True):
            if not (isinstance(index, Integral) and 0 <= index < size):
                raise InputError(
                    f"There is no element ({row}, {column}) in {array.shape[0]} rows and "
                    f"{array.shape[1]} columns. Count both from 0."
                )
        codes = np.zeros(array.shape, np.uint8)
        codes[row, column] = 2 ** (array.bits - 1)
        return self._hold(codes)

    def power_db(self) -> float:
        """Measure again the last beam that was held, in dB of the receiver's units."""
        if self._held is None:
            raise InputError("No beam is held yet. Call point() or apply() first.")
        return self._hold(self._held)

    def loss_db(self) -> float | None:
        """Return by how much the last beam held falls short of the best. Only a rehearsal knows."""
        with self._using() as meter:
            self.power_db()
            return meter.bench.receiver.loss_db()

    def measure(self, weights: ArrayLike, taps: bool = False) -> Complex | Real:
        """Measure `weights` (n, rows, columns), and return (n,), or (n, taps) if `taps` is set.

        With power feedback, the result is |y|², as an `Aligner` expects. The array is left on the
        last of the weights, so apply a beam afterwards.
        """
        codes = self._codes(weights, single=False)
        with self._using() as meter:
            if taps and not meter.bench.abilities().taps:
                raise InputError(f"The receiver of {self.profile.name} gives no taps. Omit taps.")
            # An aligner that has learned the elements adds a trim that only it knows.
            engines = [aligner.engine for aligner in self._aligners]
            likely = [engine.design.codebook for engine in engines if engine.has_design]
            y = meter.probes(codes, self._rounding.trim, taps, likely)
        y = y if taps else y[:, 0]
        return np.abs(y) ** 2 if self.profile.receiver.feedback == "power" else y

    def measure_channel(self, repeats: int = 4, seed: int = 0) -> Complex:
        """Measure H (rows, columns) for a receiver that holds still: a row of a steering table.

        It takes the patterns of a calibration, and ignores the calibration in use. Without
        coherent feedback the phases are found from power alone, so their common part is arbitrary.

        Raises:
            DeviceError: If the bench has a mistake, or the signal is too weak.
        """
        from bsctl.procedures.calibration import procedure  # SciPy is slow to import

        with self._using() as meter:
            return procedure.measure_channel(meter, repeats, np.random.default_rng(seed))

    def next_user(self) -> None:
        """Begin a new episode. A rehearsal keeps one user's channel until this is called."""
        with self._using() as meter:
            meter.next_user()

    def visit(self) -> Visit:
        """Return this episode's `user`, `time_s` and `position_m`, for `Aligner.align`."""
        with self._using() as meter:
            return self._visits(meter.episode)

    def aligner(self, **arguments: Any) -> Aligner:
        """Return an `Aligner` that fits this bench. `arguments` add to or replace its own."""
        with self._using() as meter:
            known = {
                "noise_variance": meter.bench.noise_variance(),
                "steering": self._table,
                "wideband": self.profile.simulation.wideband,
            }
            aligner = aligner_for(self.profile, self._elements, **known | arguments)
            self._aligners.add(aligner)
        return aligner

    def sweep(
        self,
        azimuth_deg: Span = None,
        elevation_deg: Span = None,
        step_deg: float | None = None,
        distance_m: float | None = None,
        out: str | Path | None = None,
        progress: Callable[[int], None] = lambda done: None,
        then_close: bool = False,
    ) -> Sweep:
        """Measure the power of a beam in each direction. The array is left on the last one.

        Args:
            azimuth_deg: One angle, or (from, to). By default, 60° to each side of broadside.
            elevation_deg: The same. A single line of elements is swept only along its axis.
            step_deg: By default, about half the width of a beam.
            distance_m: Where each beam is focused. By default, in the far field.
            out: A folder for a table and a picture. Both are written even after an interruption.
            progress: Is called with the number of directions done.
            then_close: Close the bench after the last direction, before the files are written.
        """
        from bsctl.reports.sweep import require_room, save_sweep  # matplotlib is slow to import

        plan = planned_sweep(self.profile.array, azimuth_deg, elevation_deg, step_deg)
        if out is not None:
            require_room(Path(out))

        def codes_towards(azimuth: float, elevation: float) -> PhaseCodes:
            return self._codes_towards(Place(azimuth, elevation, distance_m))

        with self._using() as meter:
            sweep = replace(plan, simulated=meter.bench.is_rehearsal())
            try:
                measure_sweep(meter, sweep, codes_towards, progress)
            finally:
                if then_close:
                    self.close()
                if out is not None and not np.isnan(sweep.power_db).all():
                    save_sweep(sweep, Path(out))
        return sweep

    def calibrate(
        self,
        azimuth_deg: float = 90,
        elevation_deg: float = 0,
        distance_m: float | None = None,
        rounds: int = 4,
        seed: int = 0,
        progress: Callable[[int], None] = lambda done: None,
        first: Calibration | None = None,
    ) -> Calibration:
        """Calibrate as `bsctl calibrate` does, and use the result from now on. It has `save(file)`.

        `first` is a calibration from another place of the receiver, as with `--first`.

        Raises:
            DeviceError: If the bench has a mistake, or the calibration would make things worse.
        """
        from bsctl.procedures.calibration.procedure import calibrate  # SciPy is slow to import

        place = Place(azimuth_deg, elevation_deg, distance_m)
        with self._using() as meter:
            found = calibrate(meter, place, rounds, np.random.default_rng(seed), progress, first)
            self._use(found)
        return found

    def calibration_from(self, aligner: Aligner) -> Calibration:
        """Return the element gains that `aligner` has learned here. The result has `save(file)`."""
        believed, ours = aligner.engine.method.apparatus.response.elements, self._response.elements
        if believed.shape != ours.shape or not np.allclose(believed, ours):
            raise InputError(
                "This aligner does not know the bench's shape, feed or calibration. "
                "Make it with bench.aligner()."
            )
        with self._using() as meter:
            identity, rehearsal = meter.bench.array.identity(), meter.bench.is_rehearsal()
        return learned_calibration(aligner, self.profile, identity, rehearsal)

    def _use(self, calibration: Calibration | None) -> None:
        self._elements = calibration.elements if calibration else None
        self._response = self.profile.array.response(self._elements)
        # Rounding by phase alone gives back the very codes that an aligner's weights stand for.
        phases = np.exp(1j * np.angle(self._response.states))
        self._rounding = Response(phases, self._response.elements)

    def _codes_towards(self, place: Place) -> PhaseCodes:
        return best_beam(channel_towards(place, self.profile.array, self._table), self._response)

    def _codes(self, weights: ArrayLike, single: bool) -> PhaseCodes:
        rows, columns = shape = self.profile.array.shape
        try:
            values = np.asarray(weights, complex)
        except (TypeError, ValueError) as error:
            raise InputError(f"The weights must be complex numbers: {error}.") from None
        if values.ndim != (2 if single else 3) or values.shape[-2:] != shape or not values.size:
            wanted = f"({rows}, {columns})" if single else f"(n, {rows}, {columns})"
            raise InputError(f"Expected weights of shape {wanted}; got {values.shape}.")
        if not (np.isfinite(values).all() and values.all()):
            raise InputError(
                "A weight is zero, NaN or infinite. The array sets only phases, so each weight "
                "needs one; use numpy.exp(1j * phase)."
            )
        return self._rounding.beam(values)

    def _hold(self, codes: PhaseCodes) -> float:
        with self._using() as meter:
            amplitude = meter.beam(codes)
            self._held = codes
        return 20 * math.log10(abs(amplitude) + 1e-30)

    @contextmanager
    def _using(self) -> Iterator[Meter]:
        with self._lock:
            if not self._close.alive:
                raise InputError("This bench is closed. Open it again with bsctl.open_bench.")
            yield self._meter
