"""What each part of the adaptive method is worth on the bundled street, as a Markdown table."""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from bsctl._support.processes import worker_pool
from bsctl.channels import Source
from bsctl.evaluation.cells import Cell, Site, play
from bsctl.hardware.registry import load_profile
from bsctl.methods.adaptive import Adaptive, Parts

PROBES, SEEDS = (8, 12, 25), 3
ROWS = {
    "the whole method": Parts(),
    "a uniform mask": Parts(mask_exponent=0),
    "a mask by the prior, not its root": Parts(mask_exponent=1),
    "a mask that ignores how weak a path is": Parts(need=False),
    "no prior in the estimator": Parts(prior=False),
    "no prior on the power of a path": Parts(gain_prior=False),
    "no prior on offsets between paths": Parts(nearby_prior=False),
    "one path": Parts(paths=1),
    "one root": Parts(roots=1),
    "no steps off the grid": Parts(refinements=0),
    "no wider beam when unsure": Parts(widens=False),
}


def loss_db(site: Site, parts: Parts, cell: Cell) -> float:
    aligner = site.aligner(cell)
    aligner.engine.method = Adaptive(aligner.engine.method.setting, parts)
    with threadpool_limits(1):
        return float(play(site, cell, aligner)["loss_db"].mean())


def main() -> None:
    profile = load_profile("sim-32x32")
    channels = Source().load(profile.array.geometry)
    site = Site.of(channels, profile, len(channels))
    cells = [Cell("adaptive", probes, seed=seed) for probes in PROBES for seed in range(SEEDS)]
    print("| mean loss in dB, with |", " | ".join(f"{probes} probes" for probes in PROBES), "|")
    print("|---" * (1 + len(PROBES)) + "|")
    with worker_pool(2) as pool:
        for name, parts in ROWS.items():
            losses = np.reshape(list(pool.map(partial(loss_db, site, parts), cells)), (-1, SEEDS))
            print(f"| {name} |", " | ".join(f"{row.mean():.2f}" for row in losses), "|", flush=True)


if __name__ == "__main__":
    from tools.benchmarks import ablation  # a worker cannot find a function of `__main__`

    ablation.main()
