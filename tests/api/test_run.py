import gc
import json
import logging
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

import bsctl as package
from bsctl import DeviceError, InputError, run
from bsctl.records import load_record
from bsctl.records.reader import open_record
from tests.api import lab as stand_in
from tests.support import ROOT, gaussian, path, start

FREE = {"period_ms": 0, "episodes": 20}
LAB = ("run", "--profile", "lab.yaml", "--episodes", 12, "--quiet")


@pytest.fixture
def lab(monkeypatch):
    return stand_in.install(monkeypatch)


def settings_of(folder):
    with open_record(folder) as record:
        return record.settings


def test_the_summary_is_what_the_command_prints_and_what_the_record_holds(bsctl, capsys):
    results = []
    summary = run(**FREE, probes=12, seed=3, out="python", on_episode=results.append)
    assert tuple(capsys.readouterr()) == ("", "")
    arguments = "--period-ms 0 --episodes 20 --probes 12 --seed 3 --json"
    printed, returned = json.loads(bsctl("run", *arguments.split()).out), asdict(summary)
    assert printed.keys() == returned.keys()
    assert {key for key in printed if printed[key] != returned[key]} == {"stages", "record"}

    stored = load_record(summary.record)
    assert [result.episode for result in results] == list(range(20))
    assert [result.loss_db for result in results] == list(stored["loss_db"])
    assert np.array_equal([result.beam for result in results], stored["beams"])
    assert summary.overall_mean_loss_db == pytest.approx(stored["loss_db"].mean())
    assert summary.simulated


def test_every_public_name_can_be_imported():
    assert all(getattr(package, name) for name in package.__all__)


def process_state():
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    handlers = [signal.getsignal(number) for number in signal.Signals]
    collector = gc.isenabled(), gc.get_freeze_count(), gc.get_threshold()
    return handlers, cores, collector, sys.getswitchinterval(), logging.getLogger("bsctl").level


def test_a_timed_run_leaves_the_process_as_it_was():
    before = process_state()
    run(period_ms=1, episodes=5)
    assert process_state() == before


def test_it_runs_in_a_thread_until_it_is_told_to_stop():
    results = []
    endless = {"forever": True, "period_ms": 0, "should_stop": lambda: len(results) == 7}
    with ThreadPoolExecutor() as pool:
        summary = pool.submit(run, **endless, on_episode=results.append).result()
    assert summary.episodes == 7


def test_a_run_that_is_told_to_stop_at_once_runs_no_episode_and_can_be_resumed():
    assert run(**FREE, out="run", should_stop=lambda: True).episodes == 0
    resumed, whole = (load_record(s.record) for s in (run(resume="run"), run(**FREE)))
    assert np.array_equal(resumed["beams"], whole["beams"])


def interrupt_at_4(result):
    if result.episode == 4:
        signal.raise_signal(signal.SIGINT)


def test_ctrl_c_ends_an_endless_run_and_interrupts_any_other():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert run(forever=True, period_ms=0, on_episode=interrupt_at_4).episodes == 5
        with pytest.raises(KeyboardInterrupt):
            run(**FREE, out="cut", site="site.npz", on_episode=interrupt_at_4)
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(load_record("cut")["episode"]) == np.load("site.npz")["episodes"] == 5
    assert run(resume="cut").episodes == 20


def test_an_error_in_the_callback_loses_nothing(lab):
    with pytest.raises(ZeroDivisionError):
        run("lab.yaml", out="cut", site="site.npz", on_episode=lambda e: 1 / (3 - e.episode))
    assert len(load_record("cut")["episode"]) == np.load("site.npz")["episodes"] == 4
    assert not lab.is_open


def test_progress_needs_no_standard_error(lab, monkeypatch):
    monkeypatch.setattr("sys.stderr", None)
    assert run("lab.yaml", episodes=3, quiet=False).episodes == 3


def test_a_closed_terminal_does_not_lose_the_site():
    reading, writing = os.pipe()
    os.close(reading)
    arguments = "run --period-ms 0 --episodes 30 --site site.npz --mask-solver cvxpy -v"
    with start(*arguments.split(), stdout=writing, stderr=subprocess.STDOUT):
        os.close(writing)
    assert np.load("site.npz")["episodes"] == 30


@pytest.mark.parametrize(("episodes", "dies_at"), [(23, 13), (6, 2), (3, 0)])
def test_a_receiver_that_dies_fails_the_run_with_its_own_reason(bsctl, lab, episodes, dies_at):
    lab.dies_at = dies_at
    result = bsctl("run", "--profile", "lab.yaml", "--episodes", episodes, "--json", "--quiet")
    assert result.code == 1
    assert "The mixer is unplugged." in result.err
    assert not lab.is_open
    if dies_at:
        summary = json.loads(result.out)
        assert summary["episodes"] - summary["failed_episodes"] == dies_at


def test_one_failed_episode_at_the_end_is_no_dead_receiver(lab):
    lab.dies_at = 11
    assert run("lab.yaml", episodes=12, out="run").failed_episodes == 1
    assert run(resume="run").failed_episodes == 1
    with pytest.raises(DeviceError, match="mixer"):
        run("lab.yaml", episodes=21)


@pytest.mark.parametrize("change", [np.conj, lambda h: h.transpose(0, 2, 1), lambda h: h[::-1]])
def test_a_run_resumes_on_no_other_channels(lab, change):
    matrices = gaussian(np.random.default_rng(0), (5, 8, 8))
    np.save("site.npy", matrices)
    run("lab.yaml", emulate=True, channels="site.npy", out="run")
    np.save("other.npy", change(matrices))
    with pytest.raises(InputError, match="recorded on other channels"):
        run(resume="run", channels="other.npy", episodes=8)
    assert run(resume="run", episodes=8).episodes == 8


def test_a_resumed_run_takes_its_own_options_again_and_no_others(lab):
    options = {"profile": "lab.yaml", "probes": "auto", "most_probes": 20, "site": "s.npz"}
    run(**options, episodes=3, out="run")
    assert run(**options, episodes=5, resume="run").episodes == 5
    for change in ({"probes": 20}, {"bits": 2}, {"method": "ucb"}, {"site": "other.npz"}):
        with pytest.raises(InputError, match=r"cannot change|can use no other"):
            run(**change, episodes=6, resume="run")
    lab.serial = "lab 2"
    with pytest.raises(InputError, match="recorded on 'lab 1'"):
        run(episodes=6, resume="run")


@pytest.mark.parametrize(
    ("arguments", "idle"),
    [
        ("--snr-db 3", "--snr-db"),
        ("--bearing 90 --shuffle", "--bearing, --shuffle"),
        ("--channels absent.csv", "--channels"),
        ("--receiver-at 70,0", "--receiver-at"),
        ("--raw-samples", "--raw-samples"),
        ("--taps", "--taps"),
        ("--mask-solver cvxpy", "--mask-solver"),
        ("--most-probes 9", "--most-probes"),
        ("--shortfall-db 1", "--shortfall-db"),
        ("--method exhaustive --probes 25", "--probes"),
        ("--method ucb --probes auto", "--probes"),
        ("--method ucb --taps", "--taps"),
        ("--method uniform --design-snr-db 3", "--design-snr-db"),
    ],
)
def test_an_option_without_effect_gets_a_note_and_the_run_goes_on(bsctl, lab, arguments, idle):
    result = bsctl(*LAB, *arguments.split())
    notes = [line for line in result.err.splitlines() if "no effect" in line]
    assert result.code == 0
    assert [note.rsplit(" ha", 1)[0].partition(" ha")[0] for note in notes] == [idle]


def test_options_with_an_effect_get_no_note(bsctl, lab):
    arguments = "--emulate --snr-db 3 --bearing 80 --shuffle --raw-samples --taps --probes auto"
    assert "no effect" not in bsctl(*LAB, *arguments.split(), "--most-probes", 9).err


def test_a_flag_that_is_off_gets_no_note(lab, caplog):
    run("lab.yaml", episodes=1, shuffle=False, taps=False, raw_samples=False)
    assert caplog.messages == []


def test_the_papers_mask_on_hardware_does_not_follow_the_simulated_snr(lab):
    def probes(**options):
        stand_in.DEVICES[:] = [device := stand_in.Lab()]
        run("lab.yaml", method="greedy", probes=12, episodes=30, **options)
        return np.array(device.applied)

    plain = probes()
    Path("lab.yaml").write_text(stand_in.PROFILE + "simulation: {snr_db: -10}\n")
    assert np.array_equal(probes(), plain)
    assert not np.array_equal(probes(design_snr_db=-10), plain)


def test_a_rehearsal_does_not_spoil_a_real_site(bsctl, lab):
    assert "simulat" not in bsctl(*LAB, "--site", "lab.npz").out
    before = Path("lab.npz").read_bytes()
    rehearsal = bsctl(*LAB, "--site", "lab.npz", "--emulate")
    assert "(emulated)" in rehearsal.out
    assert "learned on real hardware" in rehearsal.err
    assert Path("lab.npz").read_bytes() == before


def test_real_hardware_warns_of_a_site_that_is_mostly_simulated(bsctl, lab):
    bsctl(*LAB, "--site", "lab.npz", "--emulate")
    notes = [bsctl(*LAB, "--site", "lab.npz").err for _ in range(3)]
    assert ["learned in simulation" in note for note in notes] == [True, True, False]


def test_a_rehearsal_keeps_a_copy_of_a_site_of_unknown_origin(bsctl, lab):
    before = (ROOT / "tests/fixtures/site-v1.npz").read_bytes()
    Path("lab.npz").write_bytes(before)
    assert "lab.before.npz" in bsctl(*LAB, "--site", "lab.npz", "--emulate").err
    assert Path("lab.before.npz").read_bytes() == before
    assert np.load("lab.npz")["episodes"] == 72


def test_taps_are_on_where_the_method_and_the_receiver_can(lab):
    def taps(**options):
        return run("lab.yaml", episodes=1, **options).taps

    assert taps(emulate=True)
    assert not any([taps(), taps(emulate=True, taps=False), taps(emulate=True, method="ucb")])


def test_a_small_array_gets_as_many_probes_as_it_has_elements(lab):
    Path("line.yaml").write_text(stand_in.PROFILE.replace("[8, 8]", "[1, 8]"))
    for probes in (None, "auto"):
        summary = run("line.yaml", emulate=True, episodes=3, probes=probes)
        assert settings_of(summary.record).probes == 8
        assert summary.ambiguous_episodes == 3


def test_the_record_keeps_the_steering_table(lab):
    np.save("table.npy", [path((8, 8), azimuth, -20) for azimuth in range(40, 140)])
    Path("lab.yaml").write_text(stand_in.PROFILE.replace("28e9", "28e9, steering: table.npy"))
    run("lab.yaml", episodes=3, out="run")
    table = np.load("table.npy")
    Path("table.npy").unlink()
    assert run(resume="run", episodes=5).episodes == 5
    with open_record("run") as record:
        assert np.array_equal(record.arrays["steering.responses"], table)


def test_a_simulated_receiver_is_found_where_it_was_put(lab):
    results = []
    run("lab.yaml", emulate=True, receiver_at=(60, 10), episodes=5, on_episode=results.append)
    assert (results[-1].azimuth_deg, results[-1].elevation_deg) == pytest.approx((60, 10), abs=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"episodes": 0}, "--episodes cannot be 0"),
        ({"probes": "many"}, "--probes cannot be 'many'.*integer.*'auto'"),
        ({"period_ms": float("nan")}, "--period-ms"),
        ({"method": 3}, "--method"),
        ({"channels": 3}, "--channels"),
        ({"forever": True, "episodes": 5}, "contradict"),
        ({"move_to": (80, 0)}, "--receiver-at"),
        ({"on_episode": "print"}, "must be a function"),
        ({"method": "ucb", "save_calibration": "gains.json"}, "does not learn"),
        ({"site": "lab.yaml"}, "not a saved site"),
        ({"probes": 65}, "exceed"),
    ],
)
def test_bad_keywords_are_refused_before_a_device_is_opened(lab, options, message):
    with pytest.raises(InputError, match=message):
        run("lab.yaml", **options)
    assert not lab.opened
    assert not Path("runs").exists()
