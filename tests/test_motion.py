"""The aligner finds out by itself how far phase and timing hold, and whether it is saturated."""

import re
from itertools import islice

import numpy as np
import pytest

from bsctl import Aligner
from bsctl.methods.adaptive.effort import Effort
from bsctl.methods.adaptive.rounds import FirstRound
from bsctl.sounding.drift import Drift, undoing
from tests.methods.odd_arrays import OddArray
from tests.road import SHAPE, WAVELENGTH_M, Air, drive, strangers
from tests.support import gaussian, lane

SLOW = {"probe_s": 240e-6, "round_s": 2e-3}
ODD = OddArray()


def odd_wave(point_m):
    return ODD(np.degrees(np.arctan2(point_m[1], point_m[0])))


def aligner_for(air, shape=SHAPE, **options):
    probes = min(40, shape[0] * shape[1])
    return Aligner(shape, probes=probes, noise_variance=air.noise, wideband=True, **options)


def test_a_still_bench_is_found_to_hold_and_pays_nothing():
    aligner = aligner_for(air := Air())
    loss_db, probes, *_ = strangers(air, aligner, 120, speed=0)
    assert aligner.array_status.coherence == (
        "The phase holds within a round, and holds between rounds. The timing holds."
    )
    assert aligner.array_status.warning is None
    assert loss_db < 0.2
    assert probes < 4.5


@pytest.mark.parametrize("pace", [{}, SLOW], ids=["fast", "slow"])
def test_moving_users_are_aligned_with_few_probes(pace):
    aligner = aligner_for(air := Air(**pace))
    loss_db, probes, _, confidence = strangers(air, aligner, 160)
    assert "is lost between rounds. The timing holds" in aligner.array_status.coherence
    assert loss_db < 0.3
    assert probes < 7.5
    assert confidence > 0.9


def test_a_step_that_begins_after_a_quiet_time_is_found_in_episodes_of_one_round():
    def play(episodes, step):
        for channel in islice(users, episodes):
            y = np.sum(channel * aligner.next_probes().conj(), axis=(1, 2))
            aligner.update(y * np.exp(1j * step * np.arange(16)) + gaussian(rng, 16, 0.01))
        return aligner.array_status.coherence

    rng = np.random.default_rng(0)
    aligner, users = Aligner((17, 17), probes=16, noise_variance=0.01), lane((17, 17), rng)
    assert play(100, step=0) == "The phase holds within a round."
    assert "turns by about" in play(300, step=0.1)


def test_a_slot_that_is_too_short_for_moving_users_enlarges_the_first_round_at_once():
    still, moving = Effort(), Effort()
    for effort in still, moving:
        effort.adjust(FirstRound.TOO_FEW_FOR_GOOD, "coherent", 48, rounds_hold=effort is still)
    assert (still.first_round("coherent"), moving.first_round("coherent")) == (7, 13)


def test_the_step_that_is_told_is_that_of_the_doppler_shift():
    aligner = aligner_for(air := Air(**SLOW))
    strangers(air, aligner, 80)
    told = int(re.search(r"about (\d+)° from probe", aligner.array_status.coherence)[1])
    largest = 360 * 15 / WAVELENGTH_M * SLOW["probe_s"]
    assert largest / 4 < told < largest


def test_packets_with_their_own_phase_and_timing_are_joined():
    aligner = Aligner(SHAPE, probes=40, noise_variance=0.05, wideband=True)
    loss_db, probes, *_ = strangers(Air(packets=True), aligner, 160, speed=0)
    assert "is lost between rounds. The timing slips" in aligner.array_status.coherence
    assert loss_db < 0.3
    assert probes < 5


def test_a_saturating_receiver_keeps_its_probes_few_and_is_named_until_it_is_mended():
    aligner = aligner_for(air := Air(ceiling=25))
    loss_db, probes, *_ = strangers(air, aligner, 240, speed=0)
    assert re.search(r"saturates: .* about (9|10) dB less .* Lower", aligner.array_status.warning)
    assert loss_db < 0.3
    assert probes < 6
    strangers(Air(), aligner, 40, speed=0)
    assert aligner.array_status.warning is None


def test_the_elements_are_learned_under_motion():
    elements = np.exp(1j * np.random.default_rng(0).uniform(-1.3, 1.3, SHAPE))
    aligner = aligner_for(air := Air(elements=elements, **SLOW))
    loss_db, *_ = strangers(air, aligner, 700)
    assert aligner.array_status.model == "grid with learned gains"
    assert loss_db < 0.6  # 2.6 dB with elements that are taken to be perfect


def test_a_steering_table_serves_moving_users():
    air = Air(wave=odd_wave, **SLOW)
    aligner = aligner_for(air, ODD.shape, steering=ODD(np.linspace(15, 165, 150)))
    loss_db, probes, *_ = strangers(air, aligner, 120)
    assert "from probe to probe" in aligner.array_status.coherence
    assert loss_db < 0.3
    assert probes < 7


def test_an_array_that_fits_no_grid_is_not_taken_for_a_moving_user():
    aligner = aligner_for(air := Air(wave=odd_wave), ODD.shape)
    for _ in range(3):
        strangers(air, aligner, 40, speed=0)
        assert "turns" not in (aligner.array_status.coherence or "")


def test_an_array_that_fits_no_grid_is_learned_under_motion():
    aligner = aligner_for(air := Air(wave=odd_wave), ODD.shape)
    loss_db, *_ = strangers(air, aligner, 600)
    assert aligner.array_status.model == "learned"
    assert loss_db < 1
    loss_db, *_, predicted_db = drive(air, aligner, "car", np.arange(0, 3, 0.04))
    assert aligner._decision.search == "array not known well enough"
    assert max(loss_db.mean(), np.median(predicted_db)) < 1


def test_a_wideband_beam_leaves_out_an_echo_that_the_carriers_beam_gathers():
    air, gathered = Air(), {}
    for wideband in (False, True):
        aligner = Aligner(SHAPE, probes=12, noise_variance=air.noise, wideband=wideband)
        air.tune((5, 12, -4), gains=(1, 0.8))
        beam = aligner.update(air.measure(aligner.next_probes()))
        parts = air.rays @ beam.ravel().conj()
        gathered[wideband] = abs(parts.sum()) ** 2, np.sum(np.abs(parts) ** 2)
    assert gathered[False][0] > 1.2 * gathered[True][0]
    assert gathered[True][1] > 1.2 * gathered[False][1]


def test_drift_is_undone_for_a_known_channel():
    sizes = np.random.default_rng(0).uniform(0.5, 1, 9)
    phases = np.r_[0.4 + 0.7 * np.arange(5), -2 + 0.7 * np.arange(4)]
    products = (sizes * np.exp(1j * phases))[None]
    undone = products * undoing(products, Drift((5,), 0.5))
    assert np.ptp(np.angle(undone)) < 0.02
