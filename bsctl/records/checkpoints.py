"""Snapshots of the learner, from which a run is replayed or resumed."""

from dataclasses import dataclass

import numpy as np

from bsctl._support.bundle import Arrays
from bsctl._support.types import Real, Shape
from bsctl.antenna.status import ArrayStatus
from bsctl.methods.engine import Engine
from bsctl.models.values import State

# What reports and exports show of a checkpoint: the kinds of number, and how many axes.
_SHOWN = {
    "prior": ("f", (1, 2)),
    "mask": ("f", (1, 2)),
    "array_model": ("U", (0,)),
    "array_warning": ("U", (0,)),
    "array_coherence": ("U", (0,)),
    "array_fit": ("fi", (0,)),
    "array_elements": ("cf", (2,)),
    "array_dead": ("i", (2,)),
}


@dataclass(frozen=True)
class Checkpoint:
    """The learner as it was before `episode`.

    Attributes:
        state: All that it had learned.
        designed_from: The state that the codebook in effect was designed for, if there was one.
        prior: That design's prior.
        mask: That design's mask.
        status: What the method had found out about the array, if it checks that.
    """

    episode: int
    state: State
    designed_from: State | None = None
    prior: Real | None = None
    mask: Real | None = None
    status: ArrayStatus | None = None

    @classmethod
    def of(cls, engine: Engine, episode: int) -> "Checkpoint":
        state, status = engine.state(), engine.method.array_status()
        if not engine.has_design:
            return cls(episode, state, status=status)
        design = engine.design
        return cls(episode, state, design.state, design.prior, design.mask, status)

    def arrays(self) -> Arrays:
        """Return it as the arrays that a record stores."""
        arrays = _prefixed("now.", self.state) | _prefixed("then.", self.designed_from or {})
        if self.prior is not None and self.mask is not None:
            arrays |= {"prior": self.prior, "mask": self.mask}
        return arrays | (status_arrays(self.status) if self.status else {})

    @classmethod
    def of_arrays(cls, episode: int, arrays: Arrays, shape: Shape) -> "Checkpoint":
        """Return a stored checkpoint, or raise ValueError. `Engine.restore` checks its states."""
        if "now.episodes" not in arrays:
            raise ValueError("a checkpoint holds no learned state")
        for name, (kinds, axes) in _SHOWN.items():
            value = arrays.get(name)
            if value is not None and (value.dtype.kind not in kinds or value.ndim not in axes):
                raise ValueError(f"a checkpoint's {name} has the wrong type or shape")
        dead, elements = arrays.get("array_dead", np.zeros((0, 2))), arrays.get("array_elements")
        if not ((dead >= 0) & (dead < shape)).all() or (
            elements is not None and elements.shape != shape
        ):
            raise ValueError("a checkpoint's elements are not those of its array")
        return cls(
            episode=episode,
            state=_without_prefix("now.", arrays),
            designed_from=_without_prefix("then.", arrays) or None,
            prior=arrays.get("prior"),
            mask=arrays.get("mask"),
            status=_status(_without_prefix("array_", arrays)),
        )


def status_arrays(status: ArrayStatus) -> Arrays:
    """Return what is known of the array, under the names that `load_record` gives it."""
    known = {name: np.asarray(value) for name, value in vars(status).items() if value is not None}
    return _prefixed("array_", known | {"dead": np.array(status.dead, int).reshape(-1, 2)})


def _status(arrays: Arrays) -> ArrayStatus | None:
    if not arrays:
        return None
    values = {name: value if value.ndim else value.item() for name, value in arrays.items()}
    values["dead"] = tuple(map(tuple, arrays["dead"].tolist()))
    return ArrayStatus(**values)  # type: ignore[arg-type]


def _prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {prefix + name: value for name, value in arrays.items()}


def _without_prefix(prefix: str, arrays: Arrays) -> Arrays:
    return {k.removeprefix(prefix): value for k, value in arrays.items() if k.startswith(prefix)}
