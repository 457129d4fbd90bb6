from dataclasses import dataclass
from tempfile import TemporaryDirectory

import pytest
from hypothesis import HealthCheck, settings

from bsctl.cli import main
from tests.support import start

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
    """Compile the kernels once, not once a worker or in the middle of a test."""
    if not hasattr(config, "workerinput"):
        with TemporaryDirectory() as folder:
            start("run", "--episodes", 1, cwd=folder).communicate()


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
            main(list(map(str, arguments)))
        return Finished(stop.value.code, *capsys.readouterr())

    return run
