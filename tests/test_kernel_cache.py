import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bsctl._support import source
from bsctl._support.compilation import IS_TUNED, kernel
from tests.support import ROOT

PROGRAM = "from bsctl.antenna.geometry import phase_ramp; print(phase_ramp(0.25, 2)[1].imag)"
WITHOUT_SCIPY = "import sys; sys.modules['scipy'] = None\n"  # which Numba is slow to load
AS_A_LATER_NUMBA = "import numba; numba.__version__ = '9.0.0'\n"
CALLEE = """from bsctl._support.compilation import subkernel
@subkernel
def item(values, index):
    return values[index] + {}
"""
CALLER = """from bsctl._support.compilation import kernel, unchecked
from bsctl.callee import item
@unchecked
@kernel
def third(values):
    return item(values, 2)
"""
CALL = """import importlib, sys, numpy, pathlib
from bsctl import caller
from bsctl._support.compilation import on_compiling
def call(values):
    compiled = []
    with on_compiling(compiled.append):
        try:
            print(caller.third(values), bool(compiled), "bsctl._support.tuned_numba" in sys.modules)
        except IndexError:
            print("outside")
"""


def test_the_key_follows_every_import_of_a_kernels_module():
    found = source.with_imports(source.PACKAGE / "models/grid/estimator.py")
    names = {file.relative_to(source.PACKAGE).as_posix() for file in found}
    assert names > {"models/grid/workspace.py", "antenna/response.py", "_support/tuned_numba.py"}
    assert "aligner.py" not in names


@pytest.mark.parametrize("tuned", [True, False])
def test_a_cached_kernel_is_never_stale_and_has_its_bounds_checks(tmp_path, monkeypatch, tuned):
    def printed(program, **environment):
        program = WITHOUT_SCIPY + ("" if tuned else AS_A_LATER_NUMBA) + CALL + program
        environment |= {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-B", "-c", program]
        return subprocess.check_output(command, env=os.environ | environment, text=True).strip()

    if tuned and not IS_TUNED:
        pytest.skip("this Numba is not a tuned one")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "bsctl/_support", "bsctl/_support")
    Path("bsctl/__init__.py").touch()
    Path("bsctl/caller.py").write_text(CALLER)
    Path("bsctl/callee.py").write_text(CALLEE.format(1))
    edit = f"pathlib.Path('bsctl/callee.py').write_text({CALLEE.format(2)!r})"
    assert printed(f"{edit}; call(numpy.zeros(3))") == f"1.0 True {tuned}"
    again = "call(numpy.zeros(3)); importlib.reload(caller); call(numpy.zeros(3))"
    assert printed(again) == f"2.0 True {tuned}\n2.0 False {tuned}"
    assert printed("call(numpy.zeros(2))", NUMBA_BOUNDSCHECK="1") == "outside"


def doubled(value):
    return 2 * value


def test_processes_share_a_cold_cache(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", WITHOUT_SCIPY + PROGRAM]
    started = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) for _ in range(2)]
    assert [float(process.communicate()[0]) for process in started] == [1, 1]
    assert len(list(tmp_path.glob("bsctl/*"))) == 1


def test_a_damaged_cache_is_mended(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    kernel(doubled)(1)
    (kept,) = tmp_path.glob("bsctl/*")
    kept.write_bytes(kept.read_bytes()[:100])
    assert kernel(doubled)(2) == 4
    assert kept.stat().st_size > 100


def test_it_works_where_nothing_can_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert kernel(doubled)(2) == 4
