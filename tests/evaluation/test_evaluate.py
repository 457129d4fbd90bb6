import csv
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from bsctl.evaluation import paper
from bsctl.evaluation.cases import Case
from bsctl.evaluation.scores import Score, interval, probes_to_match
from bsctl.reports import plots
from tests.support import profile, saved, wait_for

ENDLESS = """
import threading

class Endless:
    def __init__(self, **arguments):
        pass

    def align(self, measure):
        threading.Event().wait()
"""


@pytest.fixture
def grid():
    device = saved(profile("sim-32x32", shape=(8, 8)))
    options = "--method ucb,adaptive --probes 6 --probes 16 --seeds 2 --episodes 40"
    return "evaluate", "--profile", device, *options.split()


def results(folder):
    return Path(folder, "results.csv").read_text()


def test_the_numbers_are_the_same_on_one_worker_on_two_and_on_a_cluster(bsctl, grid, monkeypatch):
    assert "to match a sweep" in bsctl(*grid, "--workers", 1, "--out", "one").out
    monkeypatch.setattr(plots, "save", lambda figure, file: None)  # one drawing is enough
    bsctl(*grid, "--workers", 2, "--out", "two")
    from distributed import LocalCluster

    local = {
        "processes": False,  # a worker on a thread still gets all that it runs over the socket
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(
        n_workers=1, threads_per_worker=1, local_directory="dask", **local
    ) as cluster:
        assert bsctl(*grid, "--scheduler", cluster.scheduler_address, "--out", "cluster").code == 0
    assert results("one") == results("two") == results("cluster")
    loss = {
        (r["method"], r["probes"]): float(r["mean_loss_db"])
        for r in csv.DictReader(results("one").splitlines())
    }
    assert loss["adaptive", "16"] < loss["ucb", "16"] < loss["ucb", "6"]
    assert Path("one/loss.png").stat().st_size > 5000


def test_an_interrupted_evaluation_keeps_its_cases(bsctl, monkeypatch):
    Path("endless.py").write_text(ENDLESS)  # It holds one worker, so the command cannot end first.
    options = "evaluate --shape 4x4 --probes 6 --episodes 20 --out out"
    first = "--methods ucb,endless.py:Endless --seeds 1 --workers 2"

    def press_ctrl_c():
        try:
            wait_for(lambda: any(Path("out/cases").glob("*.npz")))
        finally:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    with ThreadPoolExecutor() as pool:
        pool.submit(press_ctrl_c)
        result = bsctl(*options.split(), *first.split())
    assert result.code == 130
    assert "Traceback" not in result.err
    kept = {file: file.stat().st_mtime_ns for file in Path("out/cases").glob("*.npz")}
    monkeypatch.setattr(plots, "save", lambda figure, file: None)
    assert bsctl(*options.split(), "--methods", "ucb", "--seeds", 2, "--workers", 1).code == 0
    assert 0 < len(kept) < len(list(Path("out/cases").glob("*.npz"))) == 4
    assert kept == {file: file.stat().st_mtime_ns for file in kept}


def test_the_papers_results_in_miniature(bsctl, monkeypatch):
    monkeypatch.setattr(paper, "POWER_PROBES", (20, 25))
    device = saved(profile("sim-32x32", shape=(16, 20)))
    options = "--paper --episodes 4 --seeds 1 --workers 1 --out out"
    result = bsctl("evaluate", "--profile", device, *options.split())
    assert result.code == 0
    assert len(Path("out/table.csv").read_text().splitlines()) == 1 + 8 + 1
    for suffix, magic in (("png", b"\x89PNG"), ("pdf", b"%PDF")):
        assert [file.read_bytes()[:4] for file in Path("out").glob(f"*.{suffix}")] == [magic] * 7


def test_the_interval_covers_the_true_mean():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(400, 1, 100)) + 0.1 * rng.normal(size=(400, 3, 1))
    assert 0.93 < np.mean([abs(loss.mean()) < interval(loss) for loss in draws]) < 0.995


def test_probes_to_match_are_interpolated():
    scores = {
        Case("ucb", m): Score(loss, 0, 0, 0, 0, m, 1) for m, loss in [(40, 2), (10, 9), (20, 4)]
    }
    found = [probes_to_match(scores, Case("ucb", 0), loss) for loss in (10, 4, 3, 1)]
    assert found == [10, 20, 30, None]
