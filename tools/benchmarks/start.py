"""How long `bsctl --help` and a first run take, beside the released commit from the git history."""

import os
import subprocess
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from tools.benchmarks.common import ROOT, Verdicts, command, released_tree

ROWS = (  # the arguments, the most that they may take of the released time, and the repeats
    (("--help",), 1.1, 7),
    (("run", "--episodes", "1"), 1.25, 3),
)


def seconds(tree: Path, arguments: tuple[str, ...]) -> float:
    """Time the package in `tree`, in an empty folder and with no kernel compiled."""
    with TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": folder}
        started = time.perf_counter()
        subprocess.run(
            command(*arguments), cwd=folder, env=environment, capture_output=True, check=True
        )
        return time.perf_counter() - started


if __name__ == "__main__":
    verdicts = Verdicts()
    with TemporaryDirectory() as scratch:
        trees = released_tree(Path(scratch)), ROOT
        for tree in trees:
            seconds(tree, ("--help",))  # Python compiles its own source once too
        for arguments, most, repeats in ROWS:
            pairs = [[seconds(tree, arguments) for tree in trees] for _ in range(repeats)]
            before, now = map(median, zip(*pairs, strict=True))
            figures = f"{now:.2f} s, which is {now / before:.2f} of the released {before:.2f} s"
            verdicts.check(now <= most * before, f"bsctl {' '.join(arguments)}: {figures}")
    verdicts.exit()
