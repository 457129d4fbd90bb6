"""Each kernel against a plain NumPy statement of its mathematics."""

import numpy as np
import pytest

from bsctl._support.compilation import fast_log, fast_turns
from bsctl.codebook.quantize import Response, to_codes
from bsctl.estimation.bayes import beam, dictionary, estimator, refine, scan
from bsctl.estimation.bayes import workspace as w
from bsctl.estimation.bayes.evidence import NOISE_WEIGHT
from bsctl.learning import histograms
from tests.support import gaussian

SHAPE, GRID, PROBES = (8, 16), (32, 64), 19
MODEL = w.Model(w.COHERENT, 0.01, 0.3, 1.0, 3, 4, 8, 6)


def matrix(row, column):
    r, c = np.indices(SHAPE)
    return np.exp(2j * np.pi * ((r - 4) * row / GRID[0] + (c - 8) * column / GRID[1]))


class Case:
    def __init__(self):
        self.rng = rng = np.random.default_rng(1)
        self.weights = np.exp(2j * np.pi * rng.random((PROBES, *SHAPE))) / np.sqrt(128)
        first, later = rng.dirichlet(np.full(2048, 5.0), 2).reshape(2, *GRID)
        self.belief = dictionary.Belief(first, later, rng.normal(size=GRID), 1 + rng.random(GRID))
        everywhere = np.ones(GRID, bool)
        self.dictionary = dictionary.build(self.weights, self.belief, everywhere, 512, False)
        self.found, self.work = w.allocate(SHAPE, PROBES)

    def atom(self, row, column):
        return np.sum(matrix(row, column) * self.weights.conj(), axis=(1, 2))

    def decide(self, y, model=MODEL):
        decider = estimator.Estimator(self.dictionary, Response.ideal(SHAPE, 6))
        return *decider.decide(y, model), decider.found


@pytest.fixture
def case():
    return Case()


def test_fast_functions():
    values = np.geomspace(1e-20, 1e20, 200).astype(np.float32)
    assert np.allclose([fast_log(v) for v in values], np.log(values), atol=3e-5)
    turns = np.linspace(0.001, 0.999, 200)
    points = (3 * np.exp(2j * np.pi * turns)).astype(np.complex64)
    assert np.allclose([fast_turns(p.real, p.imag) for p in points], turns, atol=1e-5)


def test_atoms_are_the_measurements_of_a_unit_path_on_and_between_cells(case):
    assert np.allclose(case.dictionary.atoms[5, 60], case.atom(5, 60), atol=1e-4)
    atom, down, across = np.zeros((3, PROBES), np.complex64)
    refine.interpolate(case.dictionary.atoms, np.float32([31.7, 7.4]), atom, down, across)
    assert np.allclose(atom, case.atom(31.7, 7.4), atol=0.06)
    assert np.allclose(down, (case.atom(31.71, 7.4) - case.atom(31.7, 7.4)) * 100, atol=0.15)
    assert np.allclose(across, (case.atom(31.7, 7.41) - case.atom(31.7, 7.4)) * 100, atol=0.15)


def test_the_scan_scores_every_direction_by_its_posterior(case):
    y = case.atom(9, 20) + gaussian(case.rng, PROBES, 0.5)
    case.work.vectors[w.RECEIVED] = y
    scan.scan_first(case.dictionary, MODEL, case.work)

    cells = tuple(case.dictionary.cells)
    atoms = np.array([case.atom(*cell) for cell in case.dictionary.cells.T])
    energy = np.sum(np.abs(atoms) ** 2, axis=1)
    match = np.abs(atoms.conj() @ y) ** 2 / energy
    rest = np.sum(np.abs(y) ** 2) - match
    error = np.maximum(rest / PROBES, MODEL.noise)
    spread = case.belief.gain_spread[cells]
    z = (np.log((match + error) / energy) - MODEL.level - case.belief.gain_mean[cells]) / spread
    expected = (
        np.log(case.belief.first[cells])
        - (PROBES + NOISE_WEIGHT) * np.log(rest + NOISE_WEIGHT * MODEL.noise)
        - np.log(1 + match / error)
        - np.log(spread * (1 + z**2 / 3) ** 2)
    )
    assert np.allclose(case.work.scores[w.MATCH, :2048], match, atol=0.01 * match.max())
    assert np.allclose(case.work.scores[w.SCORE, :2048], expected, atol=0.2)


@pytest.mark.parametrize("probes", [1, 2, 25, 100, 1024])
@pytest.mark.parametrize("feedback", [w.COHERENT, w.POWER])
def test_a_perfect_match_fits_the_scans_integers(case, probes, feedback):
    weights = np.exp(2j * np.pi * case.rng.random((probes, *SHAPE)))
    built = dictionary.build(weights, case.belief, np.ones(GRID, bool), 1, feedback == w.POWER)
    atoms = built.atoms[tuple(built.cells)]
    atoms = np.abs(atoms).astype("c8") if feedback == w.POWER else atoms
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    table, scale = built.first_table, built.features[dictionary.FIRST_SCALE]
    match = np.zeros(len(atoms), "f4")
    for atom in atoms[:50]:
        scan.correlate(table, scale, atom, case.work.sums, match)
        assert np.allclose(match, np.abs(atoms.conj() @ atom) ** 2, atol=0.04)


@pytest.mark.parametrize("length", [1, 63, 64, 65, 1000])
def test_highest_is_argmax(case, length):
    for scores in case.rng.normal(-50, 10, (20, length)).astype("f4"):
        assert scan.highest(scores) == scores.argmax()


def test_the_scan_is_fine_only_where_the_prior_has_mass(case):
    case.belief.first[10:12, 20:22] = 1
    row, column = dictionary.build(case.weights, case.belief, np.ones(GRID, bool), 1, False).cells
    odd = (row % 2 == 1) | (column % 2 == 1)
    assert set(zip(row[odd], column[odd], strict=True)) == {(10, 21), (11, 20), (11, 21)}
    assert len(set(zip(row, column, strict=True))) == 512 + 3


def test_gains_are_those_of_ridge_regression(case):
    atoms, y = gaussian(case.rng, (3, PROBES)), gaussian(case.rng, PROBES)
    case.work.vectors[w.ATOM : w.ATOM + 3], case.work.vectors[w.ALIGNED] = atoms, y
    gains = np.complex64([2, 0, 0])
    refine.solve_gains(gains, np.float32(0.8), case.work)
    ridge = np.diag([0, 1, 1]) * refine.RIDGE * 0.8 / 4
    expected = np.linalg.solve(atoms.conj() @ atoms.T + ridge, atoms.conj() @ y)
    assert np.allclose(gains, expected, atol=1e-4)
    assert np.allclose(case.work.vectors[w.RESIDUAL], y - expected @ atoms, atol=1e-4)


@pytest.mark.parametrize(("feedback", "step"), [(w.COHERENT, 0), (w.CFO, 2.1)])
def test_a_decision_finds_two_paths_off_the_grid(case, feedback, step):
    y = case.atom(9.4, 20.3) + 0.4j * case.atom(25.2, 50.6)
    turned = y * np.exp(1j * step * np.arange(PROBES))
    codes, verdict, found = case.decide(turned, MODEL._replace(feedback=feedback))
    assert np.allclose(found.places[0, :2], [[9.4, 20.3], [25.2, 50.6]], atol=0.1)
    assert found.gains[0, 1] / found.gains[0, 0] == pytest.approx(0.4j, abs=0.03)
    assert (verdict.row, verdict.column) == pytest.approx((9.4 / 32, 20.3 / 64), abs=0.003)
    channel = matrix(9.4, 20.3) + 0.4j * matrix(25.2, 50.6)
    achieved = abs(np.vdot(np.exp(2j * np.pi * codes / 64), channel))
    assert achieved > 0.995 * np.abs(channel).sum()
    assert verdict.confidence > 0.99


def test_noise_alone_leaves_it_unsure(case):
    _, verdict, found = case.decide(gaussian(case.rng, PROBES), MODEL._replace(noise=1.0))
    assert verdict.confidence < 0.5
    assert found.facts[: verdict.hypotheses, w.WEIGHT].sum() < 1


def test_an_unsure_beam_is_the_fixed_point_of_the_expected_log_gain(case):
    places, weights = [(3, 5), (20.5, 40), (12, 22)], np.array([0.6, 0.3, 0.1])
    case.found.places[:3, 0], case.found.gains[:3, 0] = places, 1
    case.found.facts[:3, w.WEIGHT], case.found.facts[:3, w.PATHS] = weights, 1
    beam.form_beam(case.found, 3, 0, 8, case.work)

    channels = np.array([matrix(*place).ravel() / 128 for place in places])
    blend = np.sqrt(weights)
    for _ in range(8):
        response = channels.conj() @ np.exp(1j * np.angle(blend @ channels))
        blend = (blend + response * weights / (np.abs(response) ** 2 + beam.SIDELOBES)) / 2
    formed = case.work.matrices[-1, 0] + 1j * case.work.matrices[-1, 1]
    assert np.allclose(formed, np.exp(1j * np.angle(blend @ channels)), atol=0.01)
    assert np.allclose(np.abs(channels.conj() @ formed) ** 2, 0.85 * weights, atol=0.06)


@pytest.mark.parametrize("bits", [1, 2, 6])
def test_rounding_is_quantizing_under_the_best_global_phase(case, bits):
    wanted, lags = np.exp(1j * case.rng.normal(1, 0.7, 128)), case.rng.random(128) / 20
    response, codes = Response.ideal(SHAPE, bits), np.zeros(128, np.uint8)
    shifters = w.Shifters(lags.astype("f4"), response.states.astype("c8"), response.code_of_phase)
    beam.round_beam(np.float32([wanted.real, wanted.imag]), shifters, codes)

    wanted *= np.exp(-2j * np.pi * lags)
    offsets = np.exp(2j * np.pi * np.arange(8 if bits <= 2 else 1) / 8 / 2**bits)
    trials = [to_codes(wanted * offset, bits) for offset in offsets]
    best = max(trials, key=lambda trial: abs(np.vdot(response.states[trial], wanted)))
    assert np.count_nonzero(codes != best) <= 1


def test_credit_shares_a_hypothesis_among_its_paths(case):
    case.found.places[0, :2], case.found.gains[0, :2] = [(-0.8, 3.2), (7, 8)], [2, 1j]
    case.found.facts[0, [w.WEIGHT, w.PATHS]] = 0.5, 2
    counts, prior = np.zeros((6, *GRID), np.float32), np.full(GRID, 0.25, np.float32)
    means = histograms.credit(counts, prior, *case.found[:2], case.found.facts[:1], -1.0, 1.0)
    gain = np.log(4) - 1
    assert means == pytest.approx((gain, 4))
    assert np.allclose(
        counts[:, 31, 3], np.array([0.8, 0.8 / np.exp(gain), 0, 1, gain, gain**2]) / 2
    )
    assert np.allclose(counts[:, 7, 8], np.array([0.2, 0.2 / np.exp(gain), 1, 0, 0, 0]) / 2)
    assert np.count_nonzero(counts) == 8
