"""A user's own method, wrapped so that the loop and `evaluate` can run it as they run any other.

docs/guides/own-method.md describes the class that users write. It keeps its own state, which
bsctl can neither copy nor store. So the wrapper has a blank codebook and sends each of the user's
probes as a matrix, and a record is resumed by playing all of its episodes to a new instance.
"""

import inspect
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from bsctl._support.types import Complex, PhaseCodes, Real
from bsctl.codebook.rounds import Beam, Round
from bsctl.codebook.shifts import Codebook, random_shifts
from bsctl.errors import BsctlError
from bsctl.methods.base import Method, RunRound
from bsctl.models.values import Apparatus, Decision, Design, State
from bsctl.sounding.taps import Measurements
from bsctl.tracking.visits import Visit

KEYWORDS = ("shape", "bits", "probes", "feedback", "noise_variance", "seed")


class MethodError(BsctlError):
    """A user's own method failed. What it raised, if anything, is the error's `__cause__`."""


class Own(Method[None]):
    """The base of each wrapper. `user_class` is the wrapped class, and `label` its name."""

    user_class: ClassVar[type]
    label: ClassVar[str]

    feedbacks = ("coherent", "cfo", "power")
    shifts = redesigns = False
    always_in_rounds = True

    def __init__(self, apparatus: Apparatus) -> None:
        super().__init__(apparatus)
        with blamed_on(self.label):
            self._instance = self.user_class(
                shape=apparatus.geometry.shape,
                bits=apparatus.response.bits,
                probes=apparatus.probes,
                feedback=apparatus.feedback,
                noise_variance=apparatus.noise_variance,
                seed=apparatus.seed,
            )
        self._visit_keywords = _accepted(getattr(self._instance, "align", None), Visit._fields)

    def design(
        self, state: State, probes: int, rng: np.random.Generator, codebook: Codebook | None
    ) -> Design[None]:
        response = self.apparatus.response
        base = np.zeros((1, *response.shape), np.uint8)
        shifts = random_shifts(response.shape, probes, rng)
        codebook = codebook or Codebook(base, shifts, base[0], response.bits)
        flat = np.ones(response.shape)
        weights = response.weights(codebook.codes)
        return Design(state, codebook, weights, prior=flat / flat.size, mask=flat, tables=None)

    def decide(self, design: Design[None], measurements: Measurements) -> Decision:
        raise MethodError(f"{self.label} chooses its own probes. Use align(), not update().")

    def align(self, design: Design[None], run_round: RunRound, visit: Visit) -> Decision:
        """Let the user's class align one user. It learns as it goes."""
        rounds = 0
        failure: Exception | None = None

        def measure(weights: ArrayLike) -> Complex | Real:
            nonlocal rounds, failure
            beams = tuple(map(Beam, self._codes(weights, "probes", dimensions=3)))
            if failure:
                raise failure
            try:
                measured = run_round(Round(range(0), beams, number=rounds))
            except Exception as error:
                failure = error
                raise
            assert measured is not None, "only an optional round can be left out"
            rounds += 1
            y = _every_tap(measured) if self.takes_taps else measured.sums.astype(complex)
            return np.abs(y) ** 2 if self.apparatus.feedback == "power" else y

        try:
            with blamed_on(self.label):
                if hasattr(self._instance, "align"):
                    told = {name: getattr(visit, name) for name in self._visit_keywords}
                    beam = self._instance.align(measure, **told)
                else:
                    beam = self._instance.update(measure(self._instance.next_probes()))
        except MethodError:
            if failure is None:
                raise
        if failure:  # the bench's fault, even if the user's code caught it or raised another
            raise failure
        if not rounds:
            raise MethodError(f"{self.label}.align() must call measure() at least once.")
        return self._decision(self._codes(beam, "beam", dimensions=2))

    def learn(self, design: Design[None], decision: Decision) -> None:
        return

    def beam_counts(self) -> Real:
        return np.zeros(self.apparatus.geometry.shape)

    def _codes(self, weights: Any, what: str, dimensions: int) -> PhaseCodes:
        """Check and quantize the user's probes (n, rows, columns) or beam (rows, columns)."""
        rows, columns = shape = self.apparatus.geometry.shape
        wanted = f"({'n, ' if dimensions == 3 else ''}{rows}, {columns})"
        try:
            values = np.asarray(weights, complex)
        except (TypeError, ValueError):
            values = np.zeros(())
        if values.ndim != dimensions or values.shape[-2:] != shape or not values.size:
            found = f"shape {values.shape}" if values.ndim else f"{weights!r:.40}"
            raise MethodError(
                f"The {what} of {self.label} must be an array of shape {wanted}; got {found}."
            )
        if not np.isfinite(values).all():
            raise MethodError(f"A weight in the {what} of {self.label} is NaN or infinite.")
        return self.apparatus.response.beam(values)

    def _decision(self, codes: PhaseCodes) -> Decision:
        """Report the direction in which the beam radiates most, to half of a beam's width."""
        grid = tuple(2 * size for size in codes.shape)
        pattern = np.abs(np.fft.fft2(self.apparatus.response.weights(codes), grid))
        row, column = divmod(int(pattern.argmax()), grid[1])
        azimuth, elevation, ambiguous = self.apparatus.geometry.direction(
            row / grid[0], column / grid[1]
        )
        return Decision(Beam(codes), azimuth, elevation, ambiguous=ambiguous)


def _every_tap(measured: Measurements) -> Complex:
    """Return (probes, taps), so that a column is one delay in every round. Dropped taps are 0."""
    values = np.zeros((len(measured), measured.window), complex)
    values[:, measured.taps] = measured.values
    return values


def _accepted(align: Any, keywords: Iterable[str]) -> list[str]:
    """Return those of the `keywords` that `align` takes after its first argument."""
    accepted = []
    for keyword in keywords:
        with suppress(TypeError, ValueError):  # ValueError: compiled code may have no signature
            inspect.signature(align).bind_partial(None, **{keyword: None})
            accepted.append(keyword)
    return accepted


@contextmanager
def blamed_on(label: str) -> Iterator[None]:
    """Turn what the user's code raises into a `MethodError` that shows the user's traceback."""
    try:
        yield
    except MethodError:
        raise
    except (Exception, SystemExit) as error:
        report = traceback.TracebackException.from_exception(error)
        while report.stack and _is_ours(report.stack[0].filename):
            del report.stack[0]
        text = "".join(report.format()).rstrip()
        raise MethodError(f"Your method {label} raised an exception:\n\n{text}") from error


def _is_ours(filename: str) -> bool:
    """Return whether a frame belongs to the code that calls or imports the user's."""
    return filename.startswith(__file__.removesuffix("own.py")) or "importlib" in filename
