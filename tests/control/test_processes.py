import math
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor
from pathlib import Path

import pytest

from bsctl._support.processes import helper_ids, worker_pool
from tests.support import wait_for

UNGUARDED = """
import os, time
from bsctl._support.processes import worker_pool
print("started", flush=True)
with worker_pool(1) as pool:
    worker = pool.submit(os.getpid).result()
    try:
        print(worker, flush=True)
        time.sleep(60)
    except KeyboardInterrupt:
        print(pool.submit(os.getpid).result(), flush=True)
    pool.submit(time.sleep, 600).result()
"""


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="it looks into /proc")
def test_a_script_runs_once_and_its_worker_survives_ctrl_c_but_not_its_parent():
    Path("script.py").write_text(UNGUARDED)
    with subprocess.Popen(
        [sys.executable, "script.py"],
        stdout=subprocess.PIPE,
        text=True,
        process_group=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as script:
        try:
            assert script.stdout.readline() == "started\n"
            worker = int(script.stdout.readline())
            os.killpg(script.pid, signal.SIGINT)
            assert int(script.stdout.readline()) == worker
        finally:
            script.kill()
        wait_for(lambda: not is_running(worker))
        assert script.stdout.read() == ""


@pytest.mark.usefixtures("new_pythons")
def test_a_pool_returns_results_and_errors_and_notices_a_dead_worker():
    handler = signal.getsignal(signal.SIGINT)
    with worker_pool(1) as pool:
        assert signal.getsignal(signal.SIGINT) is handler
        assert list(pool.map(math.sqrt, [4, 9])) == [2, 3]
        with pytest.raises(ValueError, match="In a helper process"):
            pool.submit(math.sqrt, -1).result()
        with pytest.raises(BrokenExecutor):
            pool.submit(os._exit, 1).result()


@pytest.mark.usefixtures("new_pythons")
def test_an_error_ends_a_pool_in_the_middle_of_a_task():
    def interrupted():
        with worker_pool(1) as pool:
            for _ in range(3):
                pool.submit(time.sleep, 600)
            raise KeyboardInterrupt

    started = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert time.monotonic() - started < 60
    assert helper_ids() == []
