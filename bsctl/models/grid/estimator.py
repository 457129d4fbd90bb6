"""One decision on a grid: measurements in, phase codes out, in one compiled call."""

from typing import Any, NamedTuple

import numpy as np

from bsctl._support.arithmetic import double, fill, phasor, power
from bsctl._support.compilation import f32, kernel, subkernel, unchecked
from bsctl._support.types import Complex, PhaseCodes, Real, Structured
from bsctl.antenna.wavefront import Aperture, add_wave, wave_terms
from bsctl.models.grid.beam import Shifters, form_beam, round_beam, share
from bsctl.models.grid.dictionary import Dictionary
from bsctl.models.grid.evidence import IMAGINED_PROBES, Errors, errors_of
from bsctl.models.grid.findings import FINDING, MOST_FINDINGS, describe, energy_of, list_paths
from bsctl.models.grid.pursuit import Arrival, pursue, set_channel, strongest
from bsctl.models.grid.result import Figures, RawResult
from bsctl.models.grid.scan import expect_near
from bsctl.models.grid.workspace import Found, Terms, Workspace, allocate
from bsctl.sounding.drift import ticks

# Noise, over the received power. Below the least, interpolation and 8-bit atoms are the noise.
LEAST_NOISE, GUESSED_NOISE, MOST_NOISE = 1e-4, 0.1, 1e4
LEAK = 0.003  # of the strongest arrival's power stays in the others, since the pulse is not known
LEAST_WEIGHT = 0.002  # less probable hypotheses are left out of the beam
VALUES_A_PATH = 1.5  # complex values that a path takes from the measurements: its gain and place
# What is unexplained may have come from where the mask is dark, and so be stronger than it seems.
DARK_REST, DARK_ARRIVAL, DARK_RIVAL = 1.5, 0.5, 3.3
# The loss that confidence is about, and the scale of the logistic error of a predicted loss.
SERVED_DB, SERVED_SPREAD_DB = 3.0, 0.4


class Estimator:
    """Holds the memory for decisions on one array, with any codebook."""

    def __init__(self, aperture: Aperture) -> None:
        self._aperture = aperture
        self._workspaces: dict[int, Workspace] = {}
        self._nothing_tried = np.zeros((0, aperture.rows * aperture.columns), complex)

    def __reduce__(self) -> tuple[type, tuple[Aperture]]:
        return Estimator, (self._aperture,)

    def decide(
        self,
        dictionary: Dictionary,
        shifters: Shifters,
        terms: Terms,
        arrivals: Complex,
        tried: Complex | None = None,
        starts: tuple[int, ...] = (),
        favour: Real | None = None,
    ) -> RawResult:
        """Decide from `arrivals` (arrivals, measurements), whose last columns are the `tried`.

        `starts` are those of a `Drift`, and `favour` is as in `Scores`.
        """
        beams = self._nothing_tried
        if tried is not None:
            beams = np.ascontiguousarray(tried, complex).reshape(len(tried), -1)
        probes = arrivals.shape[1] - len(beams)
        if (work := self._workspaces.get(probes)) is None:
            other = next(iter(self._workspaces.values()), None)
            work = self._workspaces[probes] = allocate(self._aperture, probes, other)
        if starts:
            work = work._replace(fit=work.fit._replace(ticks=ticks(starts, probes)))
        if favour is not None:
            terms, work.scores.favour[:] = terms._replace(is_favoured=True), favour
        codes, findings = np.empty(self._aperture[:2], np.uint8), np.empty(MOST_FINDINGS, FINDING)
        arrivals = np.ascontiguousarray(arrivals, complex)
        figures = _decide(arrivals, beams, terms, dictionary, shifters, work, codes, findings)
        return codes, figures, findings, work.fit.residual


class _Heard(NamedTuple):
    """What the arrivals gave. Energies are over the strongest arrival's mean power, `unit`."""

    hypotheses: int  # how many the strongest arrival has
    best: int
    errors: Errors
    unit: float
    listed: int  # the findings of the weaker arrivals
    missed: float  # the energy of those that could not be placed


@unchecked
@kernel
def _decide(
    arrivals: Complex,
    tried: Complex,
    terms: Terms,
    dictionary: Dictionary,
    shifters: Shifters,
    work: Workspace,
    codes: PhaseCodes,
    findings: Structured,
) -> tuple[Any, ...]:
    aperture, main, residual = dictionary.aperture, work.main, work.fit.residual
    heard = _pursue_all(arrivals, tried, terms, dictionary, work, findings)
    echo_energy = _set_channels(heard, findings, terms.lone_path, aperture, work)
    hypotheses, best = main.hypotheses[: heard.hypotheses], main.hypotheses[heard.best]
    form_beam(hypotheses, main.matrices, heard.best, terms.widen_below, work.beam)
    turn = phasor(round_beam(work.beam, shifters, work.fit.wave[0], codes))

    values = heard.errors.freedom - IMAGINED_PROBES
    confidence = predicted = possible = 0.0
    for index in range(heard.hypotheses):
        own = hypotheses[index]
        if own["weight"]:
            gathered = power(share(hypotheses, main.matrices, index, work.beam)) + 1e-9
            unexplained = heard.missed + _excess(own, len(residual), terms, heard.errors)
            # Paths with a share ε of the known power raise the best beam's power by about ε/2.
            shortfall = 1 + unexplained / (energy_of(main, index) + echo_energy) / 2
            if terms.lone_path:  # then they matter only if one of them is the strongest
                shortfall = max(DARK_RIVAL * unexplained / _strongest_share(main, index), 1)
            loss_db = 10 * np.log10(shortfall / gathered)
            confidence += own["weight"] / (1 + np.exp((loss_db - SERVED_DB) / SERVED_SPREAD_DB))
            if index == heard.best:
                known = (own["best_amplitude"] * shifters.reach) ** 2 * heard.unit
                predicted, possible = gathered * known, shortfall * known

    listed = list_paths(main, heard.hypotheses, True, 1.0, findings, heard.listed)
    describe(findings, listed, main, heard.hypotheses, echo_energy, turn, terms.lone_path, aperture)
    for m in range(len(residual)):
        residual[m] = main.residuals[heard.best, m]
    first = main.paths[heard.best, strongest(main.paths[heard.best, : best["path_count"]])]
    row, column, _, _, _ = wave_terms(first, aperture)
    freedom = values - 2 * best["path_count"] if values > 2 * best["path_count"] else 0.0
    error = (best["rest"] + heard.errors.imagined) / (freedom + IMAGINED_PROBES)
    return Figures(
        findings=listed,
        best=heard.best,
        probability=best["weight"],
        row=row,
        column=column,
        bend=first["bend"],
        nearness=best["nearness"] if first["bend"] else f32(0),
        variance=(best["rest"] / freedom + LEAST_NOISE) * heard.unit if freedom >= 1 else -1.0,
        error=error if error > heard.errors.noise else double(heard.errors.noise),
        spare_probes=values - VALUES_A_PATH * best["path_count"],
        unit=heard.unit,
        confidence=confidence,
        predicted_power=predicted,
        best_power=possible,
    )[:]  # a plain tuple reaches Python sooner


@subkernel
def _pursue_all(
    arrivals: Complex,
    tried: Complex,
    terms: Terms,
    dictionary: Dictionary,
    work: Workspace,
    findings: Structured,
) -> _Heard:
    """Leave the strongest arrival's hypotheses in `work.main`, and list the others' paths."""
    anchor, magnitudes = work.main.paths[0, 0], work.beam[0, : len(tried)]
    main_unit, main_errors, step, missed = 1.0, Errors(f32(1), f32(1), f32(1)), f32(0), 0.0
    main_count = main_best = listed = 0
    for index in range(len(arrivals)):
        found = work.later if index else work.main
        unit, noise = _normalize(arrivals[index], terms, work.fit.received, magnitudes)
        leak = LEAK * main_unit / unit if index else 0.0
        errors = errors_of(terms, noise + leak, len(work.fit.received))
        level = f32(terms.level - np.log(unit))
        arrival = Arrival(index == 0, errors, level, step, tried, magnitudes)
        count, own_step = pursue(dictionary, terms, arrival, anchor, found, work.scores, work.fit)
        best = _likeliest(found, count)
        if index == 0:
            main_unit, main_errors, main_count, main_best = unit, errors, count, best
            paths = found.paths[best, : found.hypotheses[best]["path_count"]]
            anchor, step = paths[strongest(paths)], own_step
            if len(arrivals) > 1:
                expect_near(dictionary, anchor, work.scores.later_prior)
        else:
            listed = list_paths(found, count, False, np.sqrt(unit / main_unit), findings, listed)
            doubt = 1 - found.hypotheses[best]["weight"]
            missed += doubt * (energy_of(found, best) + DARK_ARRIVAL) * unit / main_unit
    return _Heard(main_count, main_best, main_errors, main_unit, listed, missed)


@subkernel
def _set_channels(
    heard: _Heard, echoes: Structured, lone_path: bool, aperture: Aperture, work: Workspace
) -> float:
    """Set the matrix of each hypothesis that matters, with the weaker arrivals' expected channel.

    Return the energy of that expected channel.
    """
    energy = 0.0
    for part in range(2 if heard.listed else 0):
        fill(work.echoes[part], f32(0))
    for k in range(heard.listed):
        echo = echoes[k]
        add_wave(work.echoes, echo, echo["gain"] * (echo["weight"] + 0j), aperture, work.fit.ramp)
        energy += echo["weight"] * power(echo["gain"])
    for index in range(heard.hypotheses):
        own = work.main.hypotheses[index]
        if own["weight"] < LEAST_WEIGHT and index != heard.best:
            own["weight"] = 0
            continue
        own["weight"] += 1e-30
        set_channel(work.main, index, lone_path, aperture, work.fit.ramp)
        for part in range(2 if heard.listed else 0):
            matrix, expected = work.main.matrices[index, part], work.echoes[part]
            for n in range(len(matrix)):
                matrix[n] += expected[n]
    return energy


@subkernel
def _strongest_share(found: Found, index: int) -> float:
    """Return about how much of the measured power a hypothesis' strongest path explains."""
    own = found.hypotheses[index]
    paths = found.paths[index, : own["path_count"]]
    explained = max(1 - own["rest"] / found.residuals.shape[1], 1e-3)
    return float(
        explained * (power(paths[strongest(paths)]["gain"]) + 1e-20) / energy_of(found, index)
    )


@subkernel
def _excess(hypothesis: Any, probes: int, terms: Terms, errors: Errors) -> float:
    """Return the energy of the paths that a hypothesis' residual holds beyond the noise."""
    freedom = probes - terms.spent - VALUES_A_PATH * hypothesis["path_count"]
    noise = double(errors.noise) if terms.has_phase else errors.noise / 2  # half is across
    excess = (hypothesis["rest"] - freedom * noise) / (freedom if freedom > 1 else 1.0)
    return float(DARK_REST * excess) if excess > 0 else 0.0


@subkernel
def _normalize(
    measured: Complex, terms: Terms, received: Complex, magnitudes: Real
) -> tuple[float, float]:
    """Bring an arrival to unit mean power, so that single precision holds in any units.

    Its probes go to `received`, and its tried beams to `magnitudes`. Return the power that it had,
    and the noise's variance in the new units.
    """
    unit, probes = 1e-290, len(received)
    for m in range(probes):
        unit += power(measured[m]) / probes
    noise, scale = GUESSED_NOISE, 1 / np.sqrt(unit)
    if terms.noise >= MOST_NOISE * unit:
        noise = MOST_NOISE
    elif terms.noise >= 0:
        noise = terms.noise / unit + LEAST_NOISE
    for m in range(probes):
        value = measured[m] * scale
        if not terms.has_phase:  # noise across the signal's phase adds to its magnitude
            square = power(value) - noise / 2
            value = complex(np.sqrt(square) if square > 0 else 0.0)
        received[m] = value
    for t in range(len(magnitudes)):
        magnitude = np.sqrt(power(measured[probes + t])) * scale
        magnitudes[t] = magnitude if magnitude < 1e6 else 1e6
    return unit, noise


@subkernel
def _likeliest(found: Found, count: int) -> int:
    best = 0
    for index in range(count):
        if found.hypotheses[index]["weight"] > found.hypotheses[best]["weight"]:
            best = index
    return best
