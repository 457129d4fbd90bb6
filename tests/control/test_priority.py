import gc
import logging
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from bsctl.control.priority import own_core, right_of_way
from bsctl.control.realtime import Governor, real_time
from tests.support import wait_for

linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has these controls")


def process_state():
    scheduling = os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK, os.sched_getparam(0)
    locked = Path("/proc/self/status").read_text().partition("VmLck:")[2].split()[0]
    interpreter = sys.getswitchinterval(), sys.getprofile(), gc.isenabled(), gc.get_freeze_count()
    return os.sched_getaffinity(0), scheduling, locked, interpreter


@linux
def test_the_loop_has_a_core_of_its_own_and_everything_is_put_back_after_an_error():
    def run():
        with right_of_way(), own_core([helper]), real_time(5):
            cores.extend(map(os.sched_getaffinity, (0, helper)))
            raise ZeroDivisionError

    before, cores = process_state(), []
    with ThreadPoolExecutor(1) as pool:
        helper = pool.submit(threading.get_native_id).result()
        with pytest.raises(ZeroDivisionError):
            run()
        assert os.sched_getaffinity(helper) == before[0]
    ours, theirs = cores
    assert len(ours) == 1
    assert theirs == (before[0] - ours or ours)
    assert process_state() == before


def test_two_loops_that_overlap_keep_right_of_way_until_the_last_has_ended():
    before, first, second = sys.getswitchinterval(), right_of_way(), right_of_way()
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        assert sys.getswitchinterval() < before / 2
        assert gc.get_freeze_count()
    assert (sys.getswitchinterval(), gc.get_freeze_count()) == (before, 0)


def test_what_the_program_has_frozen_stays_frozen():
    gc.freeze()
    try:
        with right_of_way():
            pass
        assert gc.get_freeze_count() > 1000
    finally:
        gc.unfreeze()


@linux
def test_real_time_is_for_the_loops_thread_alone_or_else_the_remedy_is_named(caplog):
    with caplog.at_level(logging.WARNING), real_time(5), ThreadPoolExecutor(1) as pool:
        ours, theirs = os.sched_getscheduler(0), pool.submit(os.sched_getscheduler, 0).result()
    assert (ours & ~os.SCHED_RESET_ON_FORK == os.SCHED_FIFO) != ("rtprio" in caplog.text)
    assert theirs == os.SCHED_OTHER


@linux
def test_a_refusal_names_the_remedy_and_the_run_goes_on(monkeypatch, caplog):
    def refuse(*_):
        raise PermissionError(1, "Operation not permitted")

    monkeypatch.setattr(os, "sched_setscheduler", refuse)
    with real_time(5) as governors:
        assert governors == []
    assert "rtprio 10" in caplog.text


@linux
def test_a_designer_that_never_sleeps_loses_real_time_and_on_the_loops_core_never_has_it():
    def in_real_time():
        return os.sched_getscheduler(designer.pid) & ~os.SCHED_RESET_ON_FORK == os.SCHED_FIFO

    spin = "import time\nend = time.time() + 60\nwhile time.time() < end: pass"
    with subprocess.Popen([sys.executable, "-c", spin]) as designer:
        try:
            with real_time(5, designer.pid):
                assert not in_real_time()
            with own_core([designer.pid]), real_time(5, designer.pid) as governors:
                if len(governors) < 2:
                    pytest.skip("it needs two cores, and the right to real-time scheduling")
                assert in_real_time()
                wait_for(lambda: governors[1].check() or not in_real_time(), seconds=20)
        finally:
            designer.kill()


@linux
@pytest.mark.parametrize(
    ("period_ms", "platform", "note"), [(0, "linux", "free run"), (5, "win32", "needs Linux")]
)
def test_real_time_is_not_taken_where_it_cannot_help(
    monkeypatch, caplog, period_ms, platform, note
):
    before = process_state()
    monkeypatch.setattr(sys, "platform", platform)
    with real_time(period_ms):
        assert process_state() == before
    assert note in caplog.text


def test_a_loop_that_hardly_sleeps_loses_real_time_until_it_does(caplog):
    times, changes = {"now": 0, "used": 0}, []
    governor = Governor(
        lambda on: changes.append((times["now"] // 10**6, on)),
        now_ns=lambda: times["now"],
        used_ns=lambda: times["used"],
        warning="It hardly sleeps.",
    )
    for share in [0.8] * 300 + [1.0] * 300 + [0.5] * 300:
        times["now"] += 10**6
        times["used"] += share * 10**6
        governor.check()
    assert changes == [(400, False), (700, True)]
    assert caplog.text.count("hardly sleeps") == 1
