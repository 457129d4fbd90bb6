import json

import numpy as np
import pytest
from scipy.special import diric

from bsctl import Aligner, InputError, loss_db, run
from bsctl.methods import METHODS
from tests.support import profile, saved


def path(shape, frequencies):
    return np.exp(2j * np.pi * np.tensordot(frequencies, np.indices(shape), 1))


def search(aligner, channel):
    """Return the beam for a channel without noise, and the probes of each round."""
    rounds = []

    def measure(weights):
        rounds.append(weights)
        return np.tensordot(weights, channel.conj()).conj()

    return aligner.align(measure), rounds


@pytest.mark.parametrize(
    ("shape", "probes", "expected"),
    [
        ((32, 32), 25, [4] * 6),
        ((32, 32), 40, [16] + [4] * 4),
        ((32, 32), 76, [64] + [4] * 3),
        ((1, 8), 8, [4, 2, 2]),
        ((3, 24), 20, [9, 4, 2, 2, 2]),
    ],
)
def test_more_probes_buy_a_finer_first_round(shape, probes, expected):
    _, rounds = search(Aligner(shape, 6, probes, "hierarchical"), path(shape, (0.1, 0.3)))
    assert [len(weights) for weights in rounds] == expected


@pytest.mark.parametrize("bits", [2, 6])
def test_each_level_is_realizable_and_radiates_into_its_own_sector(bits):
    frequency = np.array([20, 41]) / 64
    _, rounds = search(Aligner((32, 32), bits, 24, "hierarchical"), path((32, 32), frequency))
    for level, weights in enumerate(rounds[:5], 1):
        assert np.allclose((weights * 32) ** 2**bits, 1)
        # The sectors begin 21/128 before broadside, which is 42 bins of this FFT.
        power = np.roll(np.abs(np.fft.fft2(weights, (256, 256))) ** 2, (42, 42), (1, 2))
        side = 256 >> level
        shares = power.reshape(4, 2**level, side, 2**level, side).sum(axis=(2, 4)) / 256**2
        corner = ((frequency + 21 / 128) * 2 ** (level - 1)).astype(int) * 2
        for share, part in zip(shares, np.ndindex(2, 2), strict=True):
            # A plain beam has 0.77² of its power within its own width, and 2 bits keep 0.81 of it.
            assert share[tuple(corner + part)] > (0.45 if bits == 2 else 0.55)


@pytest.mark.parametrize(("method", "excess_db"), [("oversampled", 0.01), ("hierarchical", 0.4)])
@pytest.mark.parametrize("shape", [(16, 16), (1, 32)])
def test_one_path_loses_what_a_beam_on_a_grid_of_half_beamwidths_must(method, excess_db, shape):
    aligner, excess = Aligner(shape, 8, 25, method), []
    for frequency in np.random.default_rng(0).random((100, 2)):
        beam, _ = search(aligner, channel := path(shape, frequency))
        steps = 2 * np.array(shape)
        offset = (frequency * steps - np.rint(frequency * steps)) / steps
        least_db = -20 * np.log10(np.abs(diric(2 * np.pi * offset, shape)).prod())
        excess.append(loss_db(beam, channel, 8) - least_db)
    assert -0.01 < min(excess) <= np.percentile(excess, 75) < 0.01
    # Near the edge of a wide beam, its ripple can send the search into the next sector.
    assert np.mean(excess) < excess_db


@pytest.mark.parametrize("method", ["oversampled", "hierarchical"])
def test_the_direction_is_given_to_half_a_beamwidth(method):
    aligner = Aligner((8, 8), method=method)
    search(aligner, path((8, 8), (0, -3 / 16)))
    assert aligner.estimate.azimuth_deg == pytest.approx(np.degrees(np.arccos(-3 / 8)))
    assert aligner.estimate.elevation_deg == pytest.approx(0)


@pytest.mark.parametrize("shape", [(8, 8), (32, 32), (1, 12)])
def test_the_hierarchical_search_finds_broadside_with_its_fewest_probes(shape):
    aligner = Aligner(shape, 6, METHODS["hierarchical"].fewest_probes(shape), "hierarchical")
    assert loss_db(search(aligner, np.ones(shape))[0], np.ones(shape)) < 0.01


def test_the_hierarchical_search_gains_from_taps():
    rng, channel = np.random.default_rng(0), path((16, 16), (0.2, 0.7))

    def taps(weights):  # their sum has an SNR of -3 dB at one element
        noise = rng.normal(size=(len(weights), 64, 2)) @ [1, 1j] / 8
        return noise + np.outer(np.sum(channel * weights.conj(), axis=(1, 2)), np.arange(64) == 9)

    def mean_loss_db(measure):
        aligner = Aligner((16, 16), method="hierarchical", probes=20)
        return np.mean([loss_db(aligner.align(measure), channel) for _ in range(30)])

    assert mean_loss_db(taps) < 1.9 < 5 < mean_loss_db(lambda weights: taps(weights).sum(axis=1))


@pytest.mark.parametrize(
    ("method", "name", "options"),
    [
        ("oversampled", "sim-32x32", "--feedback power"),
        ("hierarchical", "sim-32x32", "--feedback cfo"),
        ("hierarchical", "sim-32x32", "--feedback power"),
        ("hierarchical", "serial-32x32", "--emulate"),
    ],
)
def test_a_run_is_recorded_resumed_and_replayed(bsctl, method, name, options):
    device = saved(profile(name, shape=(8, 8), snr_db=30))
    options += f" --method {method} --receiver-at 82.8,0 --period-ms 0 --episodes 2 --out run"
    assert bsctl("run", "--profile", device, *options.split()).code == 0
    summary = json.loads(bsctl("run", "--resume", "run", "--episodes", 3, "--json").out)
    assert summary["overall_p95_loss_db"] < 0.1  # the path is midway between two DFT beams
    assert bsctl("replay", "run").code == 0


def test_a_deadline_does_not_leave_the_search_on_a_wide_beam():
    device = profile("sim-32x32", shape=(8, 8), settle_us=0).changed("loop", period_ms=0.1)
    summary = run(device, method="hierarchical", probes=16, episodes=3)
    assert summary.rounds_per_episode == 4


def test_what_they_cannot_do_is_refused():
    with pytest.raises(InputError, match="hierarchical needs 24 probes or more on a 32×32 array"):
        Aligner(probes=23, method="hierarchical")
    with pytest.raises(InputError, match="too much memory"):
        Aligner((64, 64), method="oversampled")
    with pytest.raises(InputError, match="cannot hold 20 ms with 24 probes"):
        run("serial-32x32", emulate=True, method="hierarchical")
    aligner = Aligner(method="hierarchical")
    with pytest.raises(InputError, match="Use align"):
        aligner.update(np.ones(len(aligner.next_probes())))
