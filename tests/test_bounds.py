import os
import subprocess
import sys

from tests.support import ROOT


def test_no_kernel_leaves_its_arrays_on_odd_aligners():
    command = [sys.executable, "-W", "error", "-m", "tests.odd_episodes", "30"]
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-8:] + done.stderr
    assert done.stdout.split()[-1] == "29"
