"""One decision on a grid: measurements in, phase codes out, in one compiled call."""

from typing import NamedTuple

import numpy as np

from bsctl._support.arithmetic import fill, phasor, power
from bsctl._support.compilation import f32, kernel, subkernel, unchecked
from bsctl._support.types import Complex, PhaseCodes, Real, Structured
from bsctl.antenna.wavefront import Aperture, add_wave, wave_terms
from bsctl.estimation.bayes.beam import Shifters, form_beam, round_beam, share
from bsctl.estimation.bayes.dictionary import Dictionary
from bsctl.estimation.bayes.evidence import errors_of, variance
from bsctl.estimation.bayes.pursuit import Arrival, pursue, set_channel, strongest
from bsctl.estimation.bayes.workspace import PATH, POWER, Found, Terms, Workspace, allocate

# Noise, over the received power. Below the least, interpolation and 8-bit atoms are the noise.
LEAST_NOISE, GUESSED_NOISE, MOST_NOISE = 1e-4, 0.1, 1e4
LEAST_WEIGHT, LEAST_LATER_WEIGHT = 0.002, 0.1  # less probable hypotheses are left out of the beam
MOST_FINDINGS = 48
VALUES_A_PATH = 1.5  # complex values that a path takes from the measurements: its gain and place

# A path of any hypothesis. Gains are in roots of `Verdict.unit`.
FINDING = np.dtype(
    [
        *((name, PATH[name]) for name in PATH.names or ()),
        ("weight", "f4"),  # the probability of its hypothesis
        ("share", "f4"),  # of the channel's power
        ("hypothesis", "i2"),  # which one of the strongest arrival's; −1 in a weaker arrival
        ("is_first", "?"),  # whether it is the strongest path of the strongest arrival
        ("part", "c8"),  # with `slope` and `curvature`, its wave in the beam
        ("slope", "f4", 2),
        ("curvature", "f4", 3),
    ],
    align=True,
)


class Verdict(NamedTuple):
    """The numbers of a decision. Powers are in the receiver's units."""

    findings: int  # how many there are
    best: int  # the likeliest hypothesis, which the next eight are about
    probability: float
    row: float  # the frequencies and bend of its strongest path
    column: float
    bend: float
    nearness: float  # the probability that this bend is not 0
    variance: float  # of what it leaves unexplained, or −1 if there are too few probes to tell
    error: float  # the same, helped by its prior and over `unit`
    spare_probes: float  # the measurements that fitting it did not use up
    unit: float  # the mean power of the strongest arrival's measurements
    confidence: float
    predicted_power: float  # of the beam
    best_power: float  # of the best beam, if what is unexplained could be gathered too


class Result(NamedTuple):
    codes: PhaseCodes
    verdict: Verdict
    findings: Structured  # of FINDING, by their part in the beam
    residual: Complex  # of the likeliest hypothesis, in roots of `verdict.unit`


class Estimator:
    """Holds the memory for decisions on one array, with any codebook."""

    def __init__(self, aperture: Aperture) -> None:
        self._aperture = aperture
        self._workspaces: dict[int, Workspace] = {}
        self._nothing_tried = np.zeros((0, 2, aperture.rows * aperture.columns), np.float32)

    def __reduce__(self) -> tuple[type, tuple[Aperture]]:
        return Estimator, (self._aperture,)

    def decide(
        self,
        dictionary: Dictionary,
        shifters: Shifters,
        terms: Terms,
        arrivals: Complex,
        tried: Complex | None = None,
    ) -> Result:
        """Decide from `arrivals` (arrivals, measurements), whose last columns are the `tried`."""
        planes = self._nothing_tried
        if tried is not None:
            flat = tried.reshape(len(tried), -1)
            planes = np.stack([flat.real, flat.imag], axis=1, dtype=np.float32)
        probes = arrivals.shape[1] - len(planes)
        if (work := self._workspaces.get(probes)) is None:
            work = self._workspaces[probes] = allocate(self._aperture, probes)
        codes = np.empty(planes.shape[2], np.uint8)
        findings, residual = np.empty(MOST_FINDINGS, FINDING), np.empty(probes, np.complex64)
        arrivals = np.ascontiguousarray(arrivals, complex)
        verdict = _decide(
            arrivals, planes, terms, dictionary, shifters, work, codes, findings, residual
        )
        shape = self._aperture.rows, self._aperture.columns
        return Result(codes.reshape(shape), verdict, findings[: verdict.findings], residual)


@unchecked
@kernel
def _decide(
    arrivals: Complex,
    tried: Real,
    terms: Terms,
    dictionary: Dictionary,
    shifters: Shifters,
    work: Workspace,
    codes: PhaseCodes,
    findings: Structured,
    residual: Complex,
) -> Verdict:
    aperture, main, probes = dictionary.aperture, work.main, len(residual)
    fill(work.echoes[0], f32(0))
    fill(work.echoes[1], f32(0))
    anchor, heard = main.paths[0, 0], work.beam[0, : len(tried)]
    unit, step, main_noise, missed = 1.0, f32(0), 0.0, 0.0
    count = best = listed = 0
    for index in range(len(arrivals)):
        own_unit, noise = _normalize(arrivals[index], terms, work.fit.received, heard)
        found, own_terms = main, terms
        if index:
            found, noise = work.later, noise + terms.knobs[4] * unit / own_unit
            own_terms = Terms(
                feedback=terms.feedback,
                noise=terms.noise,
                level=terms.level,
                gain_trust=terms.gain_trust,
                paths=2 if terms.paths > 2 else terms.paths,
                roots=int(terms.knobs[5]),
                shaping=terms.shaping,
                refinements=terms.refinements,
                knobs=terms.knobs,
            )
        level, errors = f32(terms.level - np.log(own_unit)), errors_of(terms, noise, probes)
        arrival = Arrival(index == 0, errors, level, step, tried, heard)
        own_count, own_step = pursue(
            dictionary, own_terms, arrival, anchor, found, work.scores, work.fit
        )
        own_best = _likeliest(found.hypotheses[:own_count])
        paths = found.paths[own_best, : found.hypotheses[own_best]["path_count"]]
        if index == 0:
            unit, step, main_noise, count, best = own_unit, own_step, noise, own_count, own_best
            anchor = paths[strongest(paths)]
        else:
            scale = np.sqrt(own_unit / unit)
            listed = _list_paths(found, own_count, False, scale, findings, listed)
            missed += (1 - found.hypotheses[own_best]["weight"]) * _energy(paths) * scale * scale

    echo_energy = 0.0
    for k in range(listed):
        finding = findings[k]
        add_wave(
            work.echoes,
            finding,
            finding["gain"] * (finding["weight"] + 0j),
            aperture,
            work.fit.ramp,
        )
        echo_energy += finding["weight"] * power(finding["gain"])
    hypotheses = main.hypotheses[:count]
    for index in range(count):
        if hypotheses[index]["weight"] < LEAST_WEIGHT and index != best:
            hypotheses[index]["weight"] = 0
            continue
        hypotheses[index]["weight"] += 1e-30
        set_channel(main, index, aperture, work.fit.ramp)
        for part in range(2 if listed else 0):
            matrix, echoes = main.matrices[index, part], work.echoes[part]
            for n in range(len(matrix)):
                matrix[n] += echoes[n]
    form_beam(hypotheses, main.matrices, best, terms.shaping, work.beam)

    confidence = predicted = best_power = 0.0
    for index in range(count):
        own = hypotheses[index]
        if own["weight"]:
            gathered = power(share(hypotheses, main.matrices, index, work.beam)) + 1e-9
            energy = _energy(main.paths[index, : own["path_count"]]) + echo_energy
            freedom = probes - VALUES_A_PATH * own["path_count"]
            excess = (own["rest"] - freedom * main_noise) / (freedom if freedom > 1 else 1.0)
            unexplained = (missed + terms.knobs[6] * (excess if excess > 0 else 0.0)) / energy
            loss_db = 10 * np.log10((1 + unexplained / 2) / gathered)
            confidence += own["weight"] / (1 + np.exp((loss_db - terms.knobs[7]) / terms.knobs[8]))
            if index == best:
                amplitude = own["best_amplitude"] * shifters.reach
                predicted = gathered * amplitude * amplitude * unit
                best_power = (1 + unexplained / 2) * amplitude * amplitude * unit
    offset = round_beam(work.beam, shifters, codes)
    listed = _list_paths(main, count, True, 1.0, findings, listed)
    _describe(findings[:listed], main, count, echo_energy, phasor(offset), aperture)

    own = hypotheses[best]
    for m in range(probes):
        residual[m] = main.residuals[best, m]
    values = probes / 2 if terms.feedback == POWER else probes / 1
    freedom = values - 2 * own["path_count"]
    left = own["rest"] * (1 if terms.feedback != POWER else 1)
    errors = errors_of(terms, main_noise, probes)
    row, column, _, _, _ = wave_terms(anchor, aperture)
    _sort_by_part(findings, listed)
    return Verdict(
        findings=listed,
        best=best,
        probability=own["weight"],
        row=row,
        column=column,
        bend=anchor["bend"],
        nearness=own["nearness"] if anchor["bend"] else f32(0),
        variance=(left / freedom + LEAST_NOISE) * unit if freedom >= 1 else -1.0,
        error=variance(own["rest"], errors)
        * errors.freedom
        / (errors.freedom - values + (freedom if freedom > 0 else 0.0)),
        spare_probes=values - VALUES_A_PATH * own["path_count"],
        unit=unit,
        confidence=confidence,
        predicted_power=predicted,
        best_power=best_power,
    )


@subkernel
def _sort_by_part(findings: Structured, listed: int) -> None:
    """Put the strongest waves first. The last finding is scratch."""
    for k in range(1, listed):
        findings[-1], place = findings[k], k
        while place and power(findings[place - 1]["part"]) < power(findings[-1]["part"]):
            findings[place], place = findings[place - 1], place - 1
        findings[place] = findings[-1]


@subkernel
def _normalize(
    measured: Complex, terms: Terms, received: Complex, heard: Real
) -> tuple[float, float]:
    """Bring an arrival to unit mean power, so that single precision holds in any units.

    Return the power that it had, and the noise's variance in the new units.
    """
    unit, probes = 1e-290, len(received)
    for m in range(probes):
        unit += power(measured[m]) / probes
    noise, scale = GUESSED_NOISE, 1 / np.sqrt(unit)
    if terms.noise >= 0:
        noise = LEAST_NOISE + (
            terms.noise / unit if terms.noise < MOST_NOISE * unit else MOST_NOISE
        )
    for m in range(probes):
        received[m] = measured[m] * scale
        if terms.feedback == POWER:  # noise across the signal's phase adds to its magnitude
            square = power(received[m]) - noise / 2
            received[m] = np.sqrt(square) if square > 0 else 0.0
    for t in range(len(heard)):
        magnitude = np.sqrt(power(measured[probes + t])) * scale
        heard[t] = magnitude if magnitude < 1e6 else 1e6
    return unit, noise


@subkernel
def _likeliest(hypotheses: Structured) -> int:
    best = 0
    for index in range(len(hypotheses)):
        if hypotheses[index]["weight"] > hypotheses[best]["weight"]:
            best = index
    return best


@subkernel
def _energy(paths: Structured) -> float:
    total = 1e-20
    for p in range(len(paths)):
        total += power(paths[p]["gain"])
    return total


@subkernel
def _list_paths(
    found: Found, count: int, is_main: bool, scale: float, findings: Structured, listed: int
) -> int:
    """Add the paths of the hypotheses that matter to `findings`, and return how many it holds."""
    for index in range(count):
        own = found.hypotheses[index]
        paths = found.paths[index, : own["path_count"]]
        matters = own["weight"] > (0.0 if is_main else LEAST_LATER_WEIGHT)
        if matters and listed + len(paths) < len(findings) // (1 if is_main else 3):
            for p in range(len(paths)):
                finding = findings[listed + p]
                finding["row"], finding["column"] = paths[p]["row"], paths[p]["column"]
                finding["bend"], finding["gain"] = paths[p]["bend"], paths[p]["gain"] * scale
                finding["weight"], finding["hypothesis"] = own["weight"], index if is_main else -1
                finding["is_first"] = is_main and p == strongest(paths)
            listed += len(paths)
    return listed


@subkernel
def _describe(
    findings: Structured,
    main: Found,
    count: int,
    echo_energy: float,
    turn: complex,
    aperture: Aperture,
) -> None:
    """Fill in each finding's share of the power, and its wave in the beam."""
    echo_part, mean_energy = 0j, echo_energy
    for index in range(count):
        own = main.hypotheses[index]
        if own["weight"]:
            echo_part += own["part"] * (1 / own["best_amplitude"])
            mean_energy += own["weight"] * _energy(main.paths[index, : own["path_count"]])
    for k in range(len(findings)):
        finding = findings[k]
        part, energy = echo_part * finding["weight"], mean_energy + 1e-20
        index = finding["hypothesis"]
        if index >= 0:
            own = main.hypotheses[index]
            part = own["part"] * (1 / own["best_amplitude"] + 0j)
            energy = _energy(main.paths[index, : own["path_count"]]) + echo_energy
        finding["share"], finding["part"] = (
            power(finding["gain"]) / energy,
            finding["gain"] * part * turn,
        )
        slope, curvature = finding["slope"], finding["curvature"]
        slope[0], slope[1], curvature[0], curvature[1], curvature[2] = wave_terms(finding, aperture)
