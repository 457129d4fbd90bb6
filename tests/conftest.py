import compileall
import gc
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, lru_cache
from tempfile import TemporaryDirectory
from weakref import WeakKeyDictionary

import pytest
from hypothesis import HealthCheck, settings

from bsctl import cli
from bsctl._support import processes
from bsctl.channels import Source
from bsctl.simulation import window
from tests import odd_episodes
from tests.forks import Forks
from tests.support import ROOT, start

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    group = parser.getgroup("a real device, for tests/drivers/test_contract.py")
    group.addoption("--profile", help="its profile: a name or a file")
    group.addoption("--port", help="where its array is connected")
    group.addoption("--receiver-port", help="where its receiver is, if that is another device")


def pytest_configure(config):
    gc.set_threshold(50_000)  # with the default of 700, much of the time goes into collecting
    if not hasattr(config, "workerinput"):
        config.add_cleanup((stack := ExitStack()).close)
        _prepare(stack)
        if config.args_source is config.ArgsSource.TESTPATHS and not config.getoption("keyword"):
            _compile_kernels(stack)


def _prepare(stack):
    os.environ["BSCTL_TEST_BUILDS"] = stack.enter_context(TemporaryDirectory())
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # idle threads would spin on other workers' cores
    os.environ["PYVISA_LIBRARY"] = "@py"  # or each connection runs a compiler to find a maker's
    for package in ("bsctl", "drivers/bsctl_drivers"):  # even under PYTHONDONTWRITEBYTECODE
        compileall.compile_dir(ROOT / package, quiet=2)


def _compile_kernels(stack):
    """Compile once, and not in each worker. Those with bounds checks take the other core."""
    stack.enter_context(ThreadPoolExecutor()).submit(odd_episodes.output_with_bounds_checks)
    folder = stack.enter_context(TemporaryDirectory())
    start("run", "--episodes", 1, "--track", cwd=folder).communicate()


@pytest.fixture(autouse=True, scope="session")
def _the_same_for_every_run():
    """Build each command's parser once, and read each bundled street once for each array."""
    load, share_outside, parser = Source.load, window.share_outside_window, cache(cli.command_for)
    bundled, shares = lru_cache(32)(load), WeakKeyDictionary()

    def load_once(source, *given, **named):
        is_street = not (source.files or source.direction_deg)
        return (bundled if is_street else load)(source, *given, **named)

    def share_once(channels, profile):
        known, golay = shares.setdefault(channels, {}), profile.receiver.golay
        if golay not in known:
            known[golay] = share_outside(channels, profile)
        return known[golay]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cli, "command_for", lambda arguments: parser(tuple(arguments[:1])))
        patch.setattr(Source, "load", load_once)
        patch.setattr(window, "share_outside_window", share_once)
        yield


@pytest.fixture(autouse=True, scope="session")
def real_spawn():
    spawn = processes._spawn
    with Forks() as forks, pytest.MonkeyPatch.context() as patch:
        if sys.platform == "linux":
            patch.setattr(processes, "_spawn", forks.spawn)
        yield spawn


@pytest.fixture
def new_pythons(real_spawn, monkeypatch):
    """Start helper processes as bsctl does, and not as `forks.py` does."""
    monkeypatch.setattr(processes, "_spawn", real_spawn)


@pytest.fixture
def no_pixels(monkeypatch):
    """Have reports draw each figure, but not lay it out or paint it, which takes most time."""

    def drawn(figure):
        figure.set_layout_engine(None)
        figure.draw_without_rendering()
        return b""

    monkeypatch.setattr("bsctl.reports.report.png", drawn)


@pytest.fixture
def short_trial(monkeypatch):
    """Have `check` time only a few episodes, for tests that do not read the period."""
    monkeypatch.setattr("bsctl.control.trial._EPISODES", 3)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@dataclass
class Finished:
    code: int
    out: str
    err: str


@pytest.fixture
def bsctl(capsys):
    """Run the command in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            cli.main(list(map(str, arguments)))
        return Finished(stop.value.code, *capsys.readouterr())

    return run
