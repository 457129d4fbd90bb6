"""Time, the band and the receiver's flaws, against physics that is worked out here."""

import numpy as np
import pytest

from bsctl import InputError
from bsctl.channels.matrices import MatrixChannels, PathChannels
from bsctl.channels.paths import Paths
from bsctl.hardware import Beam, Codebook, Round
from bsctl.hardware.bench import open_bench
from bsctl.simulation.radio import Radio
from bsctl.simulation.users import with_receiver
from bsctl.simulation.visits import Visits
from tests.support import gaussian, path, profile

SHAPE, WAVELENGTH_M = (8, 8), 299_792_458 / 28e9
QUIET = profile("sim-32x32", 100, shape=SHAPE).changed("simulation", turnaround_ms=1)
CODES = np.random.default_rng(0).integers(0, 64, (6, *SHAPE), np.uint8)
WEIGHTS = np.exp(2j * np.pi * CODES / 64) / 8
AZIMUTHS, GAINS = (60, 115), (1, 0.8j)
WAVES = np.array([path(SHAPE, own, 0, gain) for own, gain in zip(AZIMUTHS, GAINS, strict=True)])
WAVES /= np.mean(np.abs(WAVES.sum(axis=0)) ** 2) ** 0.5


def two_paths(doppler_hz=(900.0, -2500.0), delay_ns=(0, 37.0), geometry=QUIET.array.geometry):
    gain_db, phase_deg = 20 * np.log10(np.abs(GAINS)), np.angle(GAINS, deg=True)
    values = map(np.array, ([0, 0], gain_db, phase_deg, delay_ns, AZIMUTHS, [90, 90]))
    return PathChannels(Paths(*values, doppler_hz=np.array(doppler_hz)), geometry)


def flawed(snr_db=100, **impairments):
    device = QUIET.changed("simulation", snr_db=snr_db, impairments=impairments)
    return Radio(device, two_paths((0, 0), (0, 0)))


def test_paths_turn_by_the_time_of_probes_and_rounds_and_the_loss_is_of_the_last():
    def channel(time_s):
        return np.tensordot(np.exp(2j * np.pi * time_s * np.array([900, -2500])), WAVES, 1)

    probe_s = 1e-6 + QUIET.receiver.golay.frame.samples / 100e6
    times_s = np.arange(7) * probe_s + np.array([0, 0, 0, 1, 1, 1, 2]) * 1e-3
    with open_bench(QUIET, lambda: Radio(QUIET, two_paths())) as bench:
        bench.load(Codebook.of_matrices(CODES, 6))
        for episode, taps in ((3, False), (4, True)):
            rounds = Round(range(3)), Round(range(3, 6), (), 1)
            read = [bench.measure_round(episode, own, taps)[0].sums for own in rounds]
            expected = [np.vdot(w, channel(t)) for w, t in zip(WEIGHTS, times_s, strict=False)]
            assert np.concatenate(read) == pytest.approx(expected, abs=5e-3)
            loss_db, last = bench.apply_beam(episode, Beam(CODES[0])).loss_db, channel(times_s[6])
            ratio = np.abs(last).sum() / 8 / abs(np.vdot(WEIGHTS[0], last))
            assert loss_db == pytest.approx(20 * np.log10(ratio), abs=0.01)


def test_a_moving_receiver_has_the_phase_of_its_exact_way_to_every_element():
    device = with_receiver(QUIET, "90,0,0.2", "45,0,0.5", speed_m_per_s=2)
    radio, start, end = Radio(device, None), np.array([0, 0.2, 0]), np.array([1, 1, 0]) / 8**0.5
    z, x = (np.indices(SHAPE) - 3.5) * WAVELENGTH_M / 2
    length = np.linalg.norm(end - start)
    for episode in (7, 50):  # on its way there, and on its way back
        radio.start_episode(episode)
        read = radio.narrowband(WEIGHTS, busy_s=3e-4)
        for probe, weights in enumerate(WEIGHTS):
            gone = 2 * (episode * 5e-3 + (probe + 1) * 3e-4 + probe * device.probe_s)
            place = start + (end - start) * (1 - abs(gone / length - 1))
            way = np.sqrt((x - place[0]) ** 2 + place[1] ** 2 + z**2)
            channel = np.exp(-2j * np.pi * way / WAVELENGTH_M) * np.linalg.norm(place) / way
            assert read[probe] == pytest.approx(np.vdot(weights, channel), abs=1e-3)
    assert radio.visit.time_s == pytest.approx(0.25)


def test_the_echoes_of_a_moving_receiver_turn_no_faster_than_it_moves():
    stated = {"azimuth_deg": (60, 120), "distance_m": 1, "echo_db": -6, "speed_m_per_s": 2}
    radio = Radio(QUIET.changed("simulation", receiver=stated), None)
    parts, delay_ns = radio.arrivals(WEIGHTS[[0, 0]], sweep_s=2e-4)
    speeds = np.angle(parts[1] / parts[0]) / (2 * np.pi * 1e-4) * WAVELENGTH_M
    assert speeds[0] == pytest.approx(-2 * np.cos(np.radians(120)), abs=0.05)
    assert 0.01 < np.abs(speeds[1:]).min() < np.abs(speeds[1:]).max() < 2
    assert delay_ns[0] == 0 < delay_ns[1:].min()


@pytest.mark.parametrize("places", [(None, None), ("70,0", "110,0"), ("70,0,1", None)])
def test_a_speed_needs_two_places_with_distances(places):
    with pytest.raises(InputError, match="two places with distances"):
        with_receiver(QUIET, *places, speed_m_per_s=1)


def band_loss_db(spectrum, beam):
    """Return the loss over explicit subcarriers, against the best of many long random climbs."""
    rows, best = spectrum.reshape(len(spectrum), -1), 0
    for weights in gaussian(np.random.default_rng(1), (10, 64)):
        for _ in range(60):
            weights = np.exp(1j * np.angle((rows.conj() @ weights) @ rows)) / 8
        best = max(best, np.mean(np.abs(rows @ weights.conj()) ** 2))
    return 10 * np.log10(best / np.mean(np.abs(rows @ beam.ravel().conj()) ** 2))


@pytest.mark.parametrize("late_ns", [3.0, 37.0])
@pytest.mark.parametrize("as_subcarriers", [False, True])
def test_the_wideband_loss_is_that_over_explicit_subcarriers(late_ns, as_subcarriers):
    offsets_hz = ((np.arange(64) + 0.5) / 64 - 0.5) * 100e6
    turns = np.exp(-2j * np.pi * np.outer(offsets_hz, [0, late_ns * 1e-9]))
    spectrum = np.tensordot(turns, WAVES, 1)
    channels = MatrixChannels(spectrum[None]) if as_subcarriers else two_paths((0, 0), (0, late_ns))
    radio = Radio(QUIET.changed("simulation", wideband=True), channels)
    for codes in (CODES[0], radio.response.beam(WAVES.sum(axis=0)), radio.response.beam(WAVES[0])):
        radio.codes[:] = codes
        assert radio.loss_db() == pytest.approx(band_loss_db(spectrum, radio.weights()), abs=0.02)
    radio.codes[:] = radio.response.beam(radio.channel)
    assert radio.loss_db(wideband=False) == pytest.approx(0, abs=1e-6)


def test_packets_keep_phase_and_timing_within_a_round_and_not_between():
    radio, firsts = flawed(packets=True), []
    for _ in range(40):
        radio.start_round()
        taps = radio.taps(WEIGHTS[[0, 0]])
        assert taps[0] == pytest.approx(taps[1], abs=1e-4)
        firsts.append(taps[0])
    assert abs(np.sum(firsts)) < 0.4 * 40 * abs(firsts[0].sum())
    assert set(np.abs(firsts).argmax(axis=1)) == {3, 4, 5}


def test_compression_is_the_same_for_sums_taps_and_samples():
    radio, frame = flawed(compression_db=10), QUIET.receiver.golay.frame
    beam = np.exp(1j * np.angle(WAVES.sum(axis=0)))[None] / 8
    clean = np.vdot(beam, WAVES.sum(axis=0))
    sums = radio.summed(beam), radio.taps(beam), frame.measure(radio.samples(beam))
    for read in (*sums, radio.arrivals(beam)[0]):
        assert read.sum() == pytest.approx(clean / np.sqrt(1 + abs(clean) ** 2 / 10), rel=1e-3)


def test_bursts_hit_their_share_of_probes_with_their_power():
    power = np.abs(flawed(60, burst_share=0.1).taps(np.zeros((4000, *SHAPE))).sum(axis=1)) ** 2
    assert np.mean(power > 1e-4) == pytest.approx(0.1, abs=0.015)
    assert power[power > 1e-4].mean() == pytest.approx(10, rel=0.15)


def test_each_users_gps_error_has_its_size_wanders_slowly_and_needs_no_history():
    times_s, count = np.tile([0, 0.04, 20], 400), 1200
    ones, users = np.ones(count), (np.arange(count) // 3).astype(str)
    paths = Paths(np.arange(count), ones, ones, ones, 70 * ones, 90 * ones, users=users,
                  times_s=times_s, positions_m=np.zeros((count, 3)))  # fmt: skip
    channels = PathChannels(paths, QUIET.array.geometry)
    device = QUIET.changed("simulation", gps_error_m=2)
    visits = Visits(device, channels, seed=1)
    errors = np.reshape([visits.at(n).position_m[:2] for n in range(count)], (400, 3, 2))
    assert errors.std() == pytest.approx(2, rel=0.08)
    alike = np.mean(errors[:, :1] * errors, axis=(0, 2)) / np.mean(errors[:, 0] ** 2)
    assert alike == pytest.approx(np.exp(-times_s[:3] / 20), abs=0.1)
    assert (
        Visits(device, channels, seed=1).at(77) == visits.at(77) != Visits(device, channels).at(77)
    )
