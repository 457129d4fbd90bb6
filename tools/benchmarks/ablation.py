"""What each part of the adaptive method is worth on the bundled street, as a Markdown table."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bsctl._support.processes import worker_pool
from bsctl._support.state import State
from bsctl._support.types import Real
from bsctl.channels import Source
from bsctl.evaluation.cases import Case, Site, play
from bsctl.hardware.registry import load_profile
from bsctl.methods.adaptive import Adaptive
from bsctl.models.base import Heard
from bsctl.models.grid.dictionary import Belief
from bsctl.models.grid.model import MASK_EXPONENT, GridModel
from bsctl.models.grid.workspace import Terms
from bsctl.models.values import Apparatus

PROBES, SEEDS = (8, 12, 25), 3


@dataclass(frozen=True)
class Parts:
    """What is changed in the grid model. `terms` replace those of each decision."""

    mask_exponent: float = MASK_EXPONENT
    need: bool = True
    prior: bool = True
    gain_prior: bool = True
    nearby_prior: bool = True
    terms: dict[str, Any] = field(default_factory=dict)


ROWS = {
    "the whole method": Parts(),
    "a uniform mask": Parts(mask_exponent=0),
    "a mask by the prior, not its root": Parts(mask_exponent=1),
    "a mask that ignores how weak a path is": Parts(need=False),
    "no prior in the estimator": Parts(prior=False),
    "no prior on the power of a path": Parts(gain_prior=False, terms={"gain_trust": 0.0}),
    "no prior on offsets between paths": Parts(nearby_prior=False),
    "one path": Parts(terms={"paths": 1}),
    "one root": Parts(terms={"roots": 1}),
    "no steps off the grid": Parts(terms={"refinements": 0}),
    "no wider beam when unsure": Parts(terms={"widen_below": 0.0}),
}


class Ablated(GridModel):
    def __init__(self, apparatus: Apparatus, parts: Parts) -> None:
        super().__init__(apparatus)
        self._changes = parts

    def _terms(self, heard: Heard) -> Terms:
        return super()._terms(heard)._replace(**self._changes.terms)

    def _mask_shape(self, state: State, probes: int) -> tuple[float, float]:
        need, exponent = super()._mask_shape(state, probes)
        return need * self._changes.need, exponent * self._changes.mask_exponent / MASK_EXPONENT

    def _predict(self, state: State, need: float) -> tuple[Belief, Real]:
        belief, claim = super()._predict(state, need)
        if not self._changes.prior:
            uniform = self._predictor.uniform + 1e-12
            belief = replace(belief, first=uniform, blocked=0 * uniform, later=uniform)
        if not self._changes.gain_prior:
            belief = replace(belief, gain_spread=np.ones_like(belief.first))
        if not self._changes.nearby_prior:
            belief = replace(belief, nearby=np.full_like(belief.nearby, 1e-12))
        return belief, claim


def loss_db(site: Site, parts: Parts, case: Case) -> float:
    aligner = site.aligner(case)
    method = aligner.engine.method
    assert isinstance(method, Adaptive)
    method.model = Ablated(method.apparatus, parts)
    with threadpool_limits(1):
        return float(play(site, case, aligner)["loss_db"].mean())


def main() -> None:
    profile = load_profile("sim-32x32")
    channels = Source().load(profile.array.geometry)
    site = Site.of(channels, profile, len(channels))
    cases = [Case("adaptive", probes, seed=seed) for probes in PROBES for seed in range(SEEDS)]
    print("| mean loss in dB, with |", " | ".join(f"{probes} probes" for probes in PROBES), "|")
    print("|---" * (1 + len(PROBES)) + "|")
    with worker_pool(2) as pool:
        for name, parts in ROWS.items():
            losses = np.reshape(list(pool.map(partial(loss_db, site, parts), cases)), (-1, SEEDS))
            print(f"| {name} |", " | ".join(f"{row.mean():.2f}" for row in losses), "|", flush=True)


if __name__ == "__main__":
    from tools.benchmarks import ablation  # a worker cannot find a function of `__main__`

    ablation.main()
