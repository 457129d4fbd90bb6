import numpy as np
import pytest

from bsctl.channels import Source
from bsctl.codebook.quantize import to_codes, to_weights
from bsctl.codebook.shifts import Codebook
from bsctl.hardware import Beam, Round
from bsctl.hardware.bench import open_bench
from bsctl.procedures.checks import feedback_of
from bsctl.simulation.built import impaired_response
from bsctl.simulation.radio import Radio
from tests.support import profile

SMALL = {"shape": (8, 8)}
CODES = np.random.default_rng(0).integers(0, 64, (60, 8, 8), np.uint8)


@pytest.fixture(scope="module")
def street():
    return Source().load(profile("sim-32x32", **SMALL).array.geometry)


def errors(device, street, codes=CODES, states=None):
    """Return what the bench measures, less the narrowband `sum(H * conj(W))`."""
    weights = to_weights(codes, 6) if states is None else states[codes] / 8
    with open_bench(device, lambda: Radio(device, street)) as bench:
        bench.load(Codebook.of_matrices(codes, device.array.bits))
        return np.array(
            [
                bench.probe(n).measurements - np.sum(street.matrix(n) * weights.conj(), (1, 2))
                for n in range(100)
            ]
        )


def test_golay_sounding_agrees_with_the_narrowband_measurement(street):
    assert np.mean(np.abs(errors(profile("sim-32x32", 100, **SMALL), street)) ** 2) < 1e-4


@pytest.mark.parametrize(("length", "taps", "snr_db"), [(32, 48, 0), (64, 64, 20), (128, 64, 10)])
def test_golay_sounding_has_the_stated_snr(street, length, taps, snr_db):
    device = profile("sim-32x32", snr_db, **SMALL)
    device = device.changed("receiver", golay={"length": length, "taps": taps})
    noise_db = 10 * np.log10(np.mean(np.abs(errors(device, street)) ** 2))
    assert noise_db == pytest.approx(-snr_db, abs=0.2)


def test_noise_is_gaussian_and_depends_only_on_the_episode(street):
    radio = Radio(profile("sim-32x32", -100, **SMALL), street)

    from scipy.stats import kstest  # slow to import, and each worker imports this module

    def noise(episode):
        radio.start_episode(episode)
        parts = radio.samples(radio.weights(CODES)).view(np.float32).ravel()
        return parts / parts.std()

    first, second, again = noise(1), noise(2), noise(1)
    assert np.array_equal(first, again)
    assert kstest(first, "norm").pvalue > 0.01
    assert max(abs(np.mean(first * other)) for other in (second, np.roll(first, 1))) < 0.02
    real, imag = first[::2], first[1::2]
    assert kstest((real**2 + imag**2) / 2, "expon").pvalue > 0.01  # the two parts are independent
    assert kstest(np.arctan2(imag, real), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01


def test_echoes_arrive_in_their_own_taps(street):
    device = profile("sim-32x32", 100, **SMALL)
    radio = Radio(device, street)
    taps = device.receiver.golay.frame.correlate(radio.samples(radio.weights(CODES)))
    power = np.mean(np.abs(taps) ** 2, axis=0)
    assert power.argmax() == 4
    assert power[6] > 0.1 * power[4]  # the first channel has an echo 17 ns late


@pytest.mark.parametrize("impairments", [{}, {"leak_db": 5, "frequency_offset_hz": 30e3}])
def test_taps_and_sums_are_what_the_samples_correlate_to(street, impairments):
    device = profile("sim-32x32", 100, impairments, **SMALL)
    radio, frame = Radio(device, street), device.receiver.golay.frame

    def measured(way):
        radio.start_episode(3)
        return way(radio.weights(CODES))

    taps = frame.correlate(measured(radio.samples))
    assert np.allclose(measured(radio.taps), taps, atol=1e-3)
    assert np.allclose(measured(radio.summed), taps.sum(axis=1), atol=1e-3)
    parts, _ = measured(radio.arrivals)
    assert np.allclose(np.abs(parts.sum(axis=1)), np.abs(measured(radio.narrowband)), atol=1e-3)


def test_taps_have_the_noise_of_correlated_samples(street):
    device = profile("sim-32x32", 0, **SMALL).changed("receiver", golay={"length": 32, "taps": 16})
    radio, silence = Radio(device, street), np.zeros((4000, 8, 8), np.complex64)
    for taps in radio.taps(silence), device.receiver.golay.frame.correlate(radio.samples(silence)):
        assert np.allclose(16 * np.cov(taps.T), np.eye(16), atol=0.07)
    assert np.var(radio.summed(silence)) == pytest.approx(1, abs=0.07)


def test_rounds_measure_a_part_then_beams_with_fresh_noise(street):
    device = profile("sim-32x32", 60, **SMALL)
    radio, beam = Radio(device, street), Beam(CODES[50])
    exact = np.sum(street.matrix(9) * to_weights(CODES, 6).conj(), axis=(1, 2))
    with open_bench(device, lambda: radio) as bench:
        run_round = bench.array.run_round
        bench.array.load(Codebook.of_matrices(CODES, 6), None)
        first = run_round(9, Round(range(3, 6), (beam,)), False)
        later = run_round(9, Round(range(3, 6), (beam,), number=1), False)
        assert np.allclose([first, later], exact[[3, 4, 5, 50]], atol=0.02)
        assert (first != later).all()
        assert np.array_equal(radio.codes, beam.codes)
        assert run_round(2, Round(range(4)), True).window == 64
        assert np.array_equal(run_round(9, Round(range(3, 6), (beam,)), False), first)
        bench.array.want_samples()
        assert run_round(9, Round(range(2)), True).shape == (2, 384)


def test_a_receiver_with_cfo_feedback_has_an_offset_even_if_none_is_named(street):
    radio = Radio(profile("sim-32x32", 100, **SMALL).changed("receiver", feedback="cfo"), street)
    steps = []
    for episode in range(30):
        radio.start_episode(episode)
        y = radio.summed(radio.weights(CODES[[0, 0, 0]]))
        assert y[2] / y[1] == pytest.approx(y[1] / y[0], abs=0.01)
        steps.append(np.angle(y[1] / y[0]))
    assert np.ptp(steps) > 5


def test_complements_remove_the_leak_even_with_states_92_degrees_apart(street):
    surface = {"bits": 1, "states": {"phase_deg": (0, 92)}, "complement": True, **SMALL}
    device = profile("sim-32x32", 100, {"leak_db": 20}, **surface)
    half = (1 - np.exp(1j * np.radians(92))) / 2
    assert np.abs(errors(device, street, CODES % 2, np.array([half, -half]))).max() < 0.1


def test_loss_is_against_the_quantized_channel(street):
    radio = Radio(profile("sim-32x32", **SMALL), street)
    radio.latch(to_codes(street.matrix(0), 6).ravel())
    assert radio.loss_db() == pytest.approx(0, abs=1e-9)
    radio.latch(CODES[0].ravel())
    best, got = (
        np.vdot(to_weights(c, 6), street.matrix(0))
        for c in (to_codes(street.matrix(0), 6), CODES[0])
    )
    assert radio.loss_db() == pytest.approx(20 * np.log10(abs(best / got)))


def test_impairments_have_the_stated_sizes():
    sizes = {"phase_error_deg": 30, "gain_error_db": 2, "dead_share": 0.02, "state_error_deg": 5}
    response = impaired_response(profile("sim-32x32", impairments=sizes))
    alive = response.elements[response.elements != 0]
    assert alive.size == 1004
    assert np.abs(np.angle(alive, deg=True)).max() == pytest.approx(30, abs=0.5)
    assert np.std(20 * np.log10(np.abs(alive))) == pytest.approx(2, abs=0.15)
    uneven = response.states / np.exp(2j * np.pi * np.arange(64) / 64)
    assert np.std(np.angle(uneven, deg=True)) == pytest.approx(5, abs=1.5)


@pytest.mark.parametrize(
    ("snr_db", "impairments", "feedback"),
    [
        (20, {}, "coherent"),
        (20, {"frequency_offset_hz": 30e3}, "cfo"),
        (20, {"phase_noise_deg": 60}, "power"),
        (-20, {}, None),
    ],
)
def test_the_oscillator_leaves_the_feedback_that_it_should(street, snr_db, impairments, feedback):
    radio = Radio(profile("sim-32x32", snr_db, impairments, **SMALL), street)
    weights = radio.weights(CODES[[0] * 24])
    weights *= 1 / abs(np.vdot(weights[0], radio.channel))
    assert feedback_of(radio.summed(weights)) == feedback
