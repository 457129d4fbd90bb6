"""The public functions work where `multiprocessing` does not: no main guard, and no main file."""

import subprocess
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

CELLS = [
    """
import numpy as np
import bsctl

with open("started", "a") as file:
    file.write("once")
""",
    """
aligner = bsctl.Aligner(probes=16)
with bsctl.open_bench("serial-32x32", emulate=True) as bench:
    bench.point(azimuth_deg=70, elevation_deg=0)
    assert bench.measure(np.ones((3, 32, 32))).shape == (3,)
    beam = aligner.align(bench.measure)
    bench.apply(beam)
    bench.next_user()
""",
    """
summary = bsctl.run("serial-32x32", emulate=True, episodes=3, period_ms=0, on_episode=print)
assert summary.episodes == 3
""",
    """
class MyMethod:
    def __init__(self, shape, probes, seed, **rest):
        self.weights = np.exp(2j * np.pi * np.random.default_rng(seed).random((probes, *shape)))

    def next_probes(self):
        return self.weights

    def update(self, y):
        return np.tensordot(y, self.weights, 1)


rows = bsctl.evaluate(
    methods=["adaptive", MyMethod], probes=[12, 25], shape=(8, 8), episodes=4, seeds=1, workers=2
)
assert [row.probes for row in rows if row.method == "MyMethod"] == [12, 25]
""",
]


def check(printed):
    assert [line.partition(",")[0] for line in printed.splitlines()] == [
        f"EpisodeResult(episode={number}" for number in range(3)
    ]
    assert Path("started").read_text() == "once"


def test_a_script_without_a_main_guard():
    """The tests of `open_bench` and `evaluate` run those two from such a script."""
    Path("script.py").write_text(CELLS[0] + CELLS[2])
    done = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, timeout=300
    )
    assert (done.returncode, done.stderr) == (0, "")
    check(done.stdout)


def test_a_notebook(monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(Path("jupyter").absolute()))
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    NotebookClient(notebook, timeout=300, startup_timeout=300, kernel_name="python3").execute()
    check("".join(output.text for cell in notebook.cells for output in cell.outputs))
