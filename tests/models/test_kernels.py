"""The compiled estimator against plain NumPy statements of its mathematics."""

import numpy as np
import pytest

from bsctl._support.arithmetic import fast_exp, fast_log, fast_phasor, fast_turns, highest
from bsctl._support.compilation import kernel
from bsctl.antenna.geometry import Geometry
from bsctl.antenna.wavefront import Aperture, add_wave
from bsctl.codebook.quantize import Response, to_codes
from bsctl.models.grid import atoms, beam, dictionary, evidence, histograms, refine, scan
from bsctl.models.grid import workspace as w
from bsctl.models.grid.estimator import Estimator
from bsctl.models.grid.findings import FINDING
from bsctl.models.grid.plan import GridPlan
from bsctl.models.grid.result import Result
from tests.support import gaussian, spherical_wave

SHAPE, GRID, PROBES = (8, 16), (32, 64), 19
APERTURE = Aperture.of(Geometry(SHAPE))
TERMS = w.Terms(True, 0.01, 0.3, 1.0, paths=3, roots=4, widen_below=0.97, refinements=6)
EVERYWHERE = np.ones(GRID, bool)
correlate, compiled_highest = kernel(scan.correlate), kernel(highest)


def matrix(row, column):
    r, c = np.indices(SHAPE)
    return np.exp(2j * np.pi * ((r - 4) * row / GRID[0] + (c - 8) * column / GRID[1]))


def path_at(row, column, bend=0.0, gain=1):
    return np.array([(row, column, bend, gain)], w.PATH)[0]


def planes(values):
    return np.float32([values.real.ravel(), values.imag.ravel()])


def shifters(bits, elements=None):
    response = Response.ideal(SHAPE, bits)
    return beam.Shifters.of(response, response.elements if elements is None else elements)


class Case:
    def __init__(self):
        self.rng = rng = np.random.default_rng(1)
        self.weights = np.exp(2j * np.pi * rng.random((PROBES, *SHAPE))) / np.sqrt(128)
        first, blocked, later = rng.dirichlet(np.full(2048, 5.0), 3).reshape(3, *GRID)
        gains = rng.normal(size=GRID), 1 + rng.random(GRID)
        self.belief = dictionary.Belief(first, blocked, later, *gains, np.full((25, 25), 1e-9))
        self.dictionary = self.build(self.weights, refined=512)
        self.work = w.allocate(APERTURE, PROBES)

    def build(self, weights, refined, magnitudes=False):
        return dictionary.build(weights, APERTURE, self.belief, EVERYWHERE, refined, magnitudes)

    def atom(self, row, column):
        return np.sum(matrix(row, column) * self.weights.conj(), axis=(1, 2))

    def decide(self, y, terms=TERMS, tried=None):
        raw = Estimator(APERTURE).decide(self.dictionary, shifters(6), terms, np.array([y]), tried)
        return Result.of(raw)


@pytest.fixture
def case():
    return Case()


def test_fast_functions():
    values = np.geomspace(1e-20, 1e20, 200).astype(np.float32)
    assert np.allclose(list(map(kernel(fast_log), values)), np.log(values), atol=3e-5)
    logs = np.linspace(-50, 50, 333, dtype=np.float32)
    assert np.allclose(list(map(kernel(fast_exp), logs)), np.exp(logs), rtol=4e-3, atol=0)
    turns, compiled = np.linspace(0.001, 0.999, 200), kernel(fast_turns)
    points = (3 * np.exp(2j * np.pi * turns)).astype(np.complex64)
    assert np.allclose([compiled(p.real, p.imag) for p in points], turns, atol=1e-5)
    halves = np.linspace(-0.5, 0.5, 201, dtype=np.float32)
    phasors = list(map(kernel(fast_phasor), halves))
    assert np.allclose(phasors, np.exp(2j * np.pi * halves), atol=1e-5, rtol=0)


def test_atoms_are_the_measurements_of_a_unit_path_on_and_between_cells(case):
    assert np.allclose(case.dictionary.atoms[5, 60], case.atom(5, 60), atol=1e-4)
    atom, slopes = case.work.fit.atoms[0], case.work.fit.slopes[0]
    atoms.interpolate(case.dictionary.atoms, path_at(31.7, 7.4), atom, slopes)
    assert np.allclose(atom, case.atom(31.7, 7.4), atol=0.06)
    assert np.allclose(slopes[0], (case.atom(31.71, 7.4) - case.atom(31.7, 7.4)) * 100, atol=0.15)
    assert np.allclose(slopes[1], (case.atom(31.7, 7.41) - case.atom(31.7, 7.4)) * 100, atol=0.15)


def test_a_bent_wave_is_the_spherical_wave_of_a_near_source():
    azimuth, elevation, distance = 60, 15, 30
    up, along = np.sin(np.radians(elevation)), np.cos(np.radians([elevation, azimuth])).prod()
    bend = np.pi * APERTURE.radius**2 / distance
    wave, ramp = np.zeros((2, 128), np.float32), np.zeros((4, 16), np.float32)
    add_wave(wave, path_at(up * 16, along * 32, bend), 1, APERTURE, ramp)
    exact = spherical_wave(SHAPE, azimuth, elevation, distance, middle=(4, 8))
    assert abs(np.vdot(wave[0] + 1j * wave[1], exact)) > 0.998 * np.abs(exact).sum()
    assert abs(np.vdot(matrix(up * 16, along * 32), exact)) < 0.93 * np.abs(exact).sum()


def test_the_scan_scores_every_direction_by_its_posterior(case):
    y = (case.atom(9, 20) + gaussian(case.rng, PROBES, 0.5)).astype("c8")
    scanned, scores, noise, level = case.dictionary.scanned, case.work.scores, 0.01, 0.3
    match, posterior = scores.match[:2048], scores.posterior[:2048]
    correlate(scanned.tables[0], scanned.inverse_energy, y, 0, scores.sums, match)
    errors, f = evidence.errors_of(TERMS, noise, PROBES), np.float32
    kernel(scan.score)(scanned, match, y, errors, scanned.first, f(level), f(1), f(99), posterior)

    cells = np.divmod(scanned.cells, GRID[1])
    true_atoms = np.array([case.atom(*cell) for cell in zip(*cells, strict=True)])
    energy = np.sum(np.abs(true_atoms) ** 2, axis=1)
    true_match = np.abs(true_atoms.conj() @ y) ** 2 / energy
    freedom = PROBES + evidence.IMAGINED_PROBES
    imagined = evidence.IMAGINED_PROBES * (noise + evidence.UNFITTED)
    error = (np.sum(np.abs(y) ** 2) - true_match + imagined) / freedom
    log_power, spread = (
        np.log((true_match + error) / energy) - level,
        case.belief.gain_spread[cells],
    )
    z = (log_power - case.belief.gain_mean[cells]) / spread
    direct = case.belief.first[cells] / spread / (1 + z**2 / 3) ** 2
    above = np.maximum(log_power + evidence.BLOCKED_BELOW, 0)
    blocked = case.belief.blocked[cells] * evidence.BLOCKED_DENSITY / (1 + above**4)
    expected = (
        np.log(direct + blocked) - freedom * (np.log(error) + 1) - np.log1p(true_match / error)
    )
    assert np.allclose(match, true_match, atol=0.01 * true_match.max())
    assert np.allclose(posterior, expected, atol=0.2)


@pytest.mark.parametrize(("probes", "used"), [(1, 1), (2, 2), (25, 25), (48, 11), (1024, 1024)])
@pytest.mark.parametrize("magnitudes", [False, True])
def test_a_perfect_match_fits_the_scans_integers(case, probes, used, magnitudes):
    built = case.build(np.exp(2j * np.pi * case.rng.random((probes, *SHAPE))), 0, magnitudes)
    true_atoms = built.atoms.reshape(-1, probes)[built.scanned.cells, :used]
    true_atoms = np.abs(true_atoms).astype("c8") if magnitudes else true_atoms
    true_atoms /= np.linalg.norm(true_atoms, axis=1, keepdims=True)
    table, scale = built.scanned.tables[-1], built.for_first(used).scanned.inverse_energy
    match = np.zeros(len(true_atoms), "f4")
    for atom in true_atoms[:50]:
        correlate(table, scale, atom, 0, case.work.scores.sums, match)
        assert np.allclose(match, np.abs(true_atoms.conj() @ atom) ** 2, atol=0.04)


def test_the_first_probes_of_a_design_decide_as_a_design_of_only_those(case):
    plan = GridPlan(case.dictionary, shifters(6), None, False, True, None, {})
    y = (case.atom(9, 20) + gaussian(case.rng, PROBES, 0.1))[:4]
    case.dictionary = plan.dictionary_for(4)
    part = case.decide(y).figures
    case.dictionary = case.build(case.weights[:4], refined=512)
    alone = case.decide(y).figures
    assert (part.row, part.column) == pytest.approx((alone.row, alone.column), abs=1e-3)
    assert part.probability == pytest.approx(alone.probability, rel=0.05)


@pytest.mark.parametrize("length", [1, 63, 64, 65, 1000])
@pytest.mark.parametrize("mean", [-50, 0])
def test_highest_is_argmax(case, length, mean):
    for scores in case.rng.normal(mean, 10, (20, length)).astype("f4"):
        assert compiled_highest(scores) == scores.argmax()


def test_the_scan_is_fine_only_where_the_prior_has_mass(case):
    case.belief.first[10:12, 20:22] = 1
    row, column = np.nonzero(case.build(case.weights, refined=1).scanned.positions[0] >= 0)
    odd = (row % 2 == 1) | (column % 2 == 1)
    assert set(zip(row[odd], column[odd], strict=True)) == {(10, 21), (11, 20), (11, 21)}
    assert len(row) == 512 + 3


def test_a_direction_that_no_probe_lights_matches_nothing(case):
    signs = case.rng.permuted(
        np.tile([1, -1], (PROBES, 64)), axis=1
    )  # each sums to 0 straight ahead
    case.weights = signs.reshape(PROBES, *SHAPE) / 16 + 0j
    case.dictionary = case.build(case.weights, refined=512)
    assert not case.dictionary.atoms[0, 0].any()
    figures = case.decide(case.atom(9, 20)).figures
    assert (figures.row, figures.column) == pytest.approx((9 / 32, 20 / 64), abs=0.003)


def test_gains_are_those_of_ridge_regression(case):
    columns, y, fit = gaussian(case.rng, (3, PROBES)), gaussian(case.rng, PROBES), case.work.fit
    fit.atoms[:3], fit.aligned[:] = columns, y
    paths = np.zeros(3, w.PATH)
    paths["gain"][0] = 2
    refine.solve_gains(paths, np.float32(0.8), fit)
    ridge = np.diag([0, 1, 1]) * refine.RIDGE * 0.8 / 4
    expected = np.linalg.solve(columns.conj() @ columns.T + ridge, columns.conj() @ y)
    assert np.allclose(paths["gain"], expected, atol=1e-4)
    assert np.allclose(fit.residual, y - expected @ columns, atol=1e-4)


@pytest.mark.parametrize(("spread", "step"), [(0.0, 0), (1e9, 2.1), (0.5, -0.7)])
def test_a_decision_finds_two_paths_off_the_grid(case, spread, step):
    y = case.atom(9.4, 20.3) + 0.4j * case.atom(25.2, 50.6)
    turned = y * np.exp(1j * step * np.arange(PROBES))
    codes, figures, found, _ = case.decide(turned, TERMS._replace(step_spread=spread))
    assert np.allclose(found[["row", "column"]][:2].tolist(), [[9.4, 20.3], [25.2, 50.6]], atol=0.1)
    assert found["gain"][1] / found["gain"][0] == pytest.approx(0.4j, abs=0.03)
    assert (figures.row, figures.column) == pytest.approx((9.4 / 32, 20.3 / 64), abs=0.003)
    channel = matrix(9.4, 20.3) + 0.4j * matrix(25.2, 50.6)
    achieved = abs(np.vdot(np.exp(2j * np.pi * codes / 64), channel))
    assert achieved > 0.995 * np.abs(channel).sum()
    assert figures.predicted_power == pytest.approx(achieved**2 / 128, rel=0.05)
    assert figures.confidence > 0.99


def test_later_roots_do_not_find_the_first_ones_paths_again(case):
    places, estimator = [(3, 8), (9, 20), (25, 50)], Estimator(APERTURE)
    y = sum(case.atom(*place) / np.linalg.norm(case.atom(*place)) for place in places)
    terms = TERMS._replace(noise=1e-4, gain_trust=0.0, paths=5, roots=3)
    found = Result.of(estimator.decide(case.dictionary, shifters(6), terms, y[None])).findings
    assert np.allclose(sorted(found[["row", "column"]][:3].tolist()), places, atol=0.2)
    assert estimator._workspaces[PROBES].main.hypotheses["path_count"][1:3].sum() <= 3


def test_noise_alone_leaves_it_unsure(case):
    _, figures, found, _ = case.decide(gaussian(case.rng, PROBES), TERMS._replace(noise=1.0))
    assert figures.confidence < 0.5
    assert found["weight"][found["is_first"]].sum() < 1


def test_a_tried_beam_that_heard_nothing_rules_its_direction_out(case):
    y, terms = case.atom(9, 20) + 0.9 * case.atom(25, 50), TERMS._replace(paths=1)
    assert case.decide(y, terms).figures.row == pytest.approx(9 / 32, abs=0.02)
    after = case.decide(np.append(y, 0), terms, tried=matrix(9, 20)[None] / np.sqrt(128))
    assert after.figures.row == pytest.approx(25 / 32 - 1, abs=0.02)


def test_an_unsure_beam_is_the_fixed_point_of_the_expected_log_gain(case):
    places, weights = [(3, 5), (20.5, 40), (12, 22)], np.array([0.6, 0.3, 0.1])
    main, formed = case.work.main, case.work.beam
    main.matrices[:3], main.hypotheses["weight"][:3] = [planes(matrix(*p)) for p in places], weights
    beam.form_beam(main.hypotheses[:3], main.matrices, 0, 0.97, formed)

    channels = np.array([matrix(*place).ravel() / 128 for place in places])
    blend = np.sqrt(weights)
    for _ in range(beam.WIDENINGS):
        response = channels.conj() @ np.exp(1j * np.angle(blend @ channels))
        blend = (blend + response * weights / (np.abs(response) ** 2 + beam.SIDELOBES)) / 2
    formed = formed[0] + 1j * formed[1]
    assert np.allclose(formed, np.exp(1j * np.angle(blend @ channels)), atol=0.01)
    assert np.allclose(np.abs(channels.conj() @ formed) ** 2, 0.85 * weights, atol=0.06)


@pytest.mark.parametrize("bits", [1, 2, 6])
def test_rounding_is_quantizing_under_the_best_global_phase(case, bits):
    wanted = np.exp(1j * case.rng.normal(1, 0.7, 128))
    elements, codes = np.exp(0.3j * case.rng.random(128)), np.zeros(128, np.uint8)
    beam.round_beam(planes(wanted), shifters(bits, elements), case.work.fit.wave[0], codes)

    wanted /= elements
    offsets = np.exp(2j * np.pi * np.arange(8 if bits <= 2 else 1) / 8 / 2**bits)
    trials = [to_codes(wanted * offset, bits) for offset in offsets]
    states = Response.ideal(SHAPE, bits).states
    best = max(trials, key=lambda trial: abs(np.vdot(states[trial], wanted)))
    assert np.count_nonzero(codes != best) <= 1


def test_credit_shares_a_hypothesis_among_its_paths():
    found = np.zeros(2, FINDING)
    found["row"], found["column"], found["gain"] = (-0.8, 7), (3.2, 8), (2, 1j)
    found["weight"], found["share"], found["is_first"] = 0.25, (0.8, 0.2), (True, False)
    counts, prior = histograms.Histograms.blank(GRID), np.full(GRID, 0.25, np.float32)
    means = histograms.credit(counts, prior, found, 0, False, 1.0, 3.0)
    gain, need = np.log(4) - 1, (1 + 3 * np.e / 5) / 4
    assert means == pytest.approx((gain, 4))
    assert np.allclose(
        counts.layers[:, 31, 3], np.array([0.8, 0.8 * need, 0, 1, gain, gain**2]) / 2
    )
    assert np.allclose(counts.layers[:, 7, 8], np.array([0.2, 0.2 * need, 1, 0, 0, 0]) / 2)
    assert np.count_nonzero(counts.layers) == 8
    assert np.argwhere(counts.offsets).tolist() == [[12 + 8, 12 + 5]]
