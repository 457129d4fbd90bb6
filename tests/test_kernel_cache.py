import os
import shutil
import subprocess
import sys

from bsctl._support.kernel_cache import source_digest
from tests.support import ROOT

PROGRAM = "from bsctl.antenna.geometry import phase_ramp; print(phase_ramp(0.25, 2)[1].imag)"


def test_the_key_follows_every_import_of_a_kernels_module(tmp_path):
    def digest():
        source_digest.cache_clear()
        return source_digest(package / "models/grid/estimator.py", package)

    package = tmp_path / "bsctl"
    shutil.copytree(ROOT / "bsctl", package, ignore=shutil.ignore_patterns("__pycache__", "*.csv"))
    seen = {digest()}
    for name, matters in (
        ("models/grid/workspace", 1),
        ("antenna/response", 1),
        ("aligner", 0),
    ):
        with (package / f"{name}.py").open("a") as source:
            source.write("# changed\n")
        assert (digest() not in seen) == matters
        seen.add(digest())


def run_at_once(count, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-c", PROGRAM]
    started = [
        subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) for _ in range(count)
    ]
    return [float(process.communicate()[0]) for process in started]


def test_processes_share_a_cold_cache_and_survive_a_damaged_one(tmp_path):
    assert run_at_once(2, tmp_path) == [1, 1]
    (kept,) = tmp_path.glob("bsctl/*")
    kept.write_bytes(kept.read_bytes()[:100])
    assert run_at_once(1, tmp_path) == [1]
    assert kept.stat().st_size > 100


def test_it_works_where_nothing_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert run_at_once(1, tmp_path / "file" / "cache") == [1]
