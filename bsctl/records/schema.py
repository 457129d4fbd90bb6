"""Format version 1 of a run record. docs/records.md describes it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bsctl._support.bundle import pack, unpack
from bsctl._support.types import Real
from bsctl.methods.base import State
from bsctl.methods.engine import Engine

FILE_NAME = "run.sqlite"
APPLICATION_ID = int.from_bytes(b"bsct")
VERSION = 1
MEASUREMENT, SAMPLE, SHIFT = np.dtype("<c16"), np.dtype("<c8"), np.dtype("<u2")

TABLES = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE run (
    created TEXT NOT NULL, package_version TEXT NOT NULL,
    settings TEXT NOT NULL, arrays BLOB NOT NULL
);
CREATE TABLE codebooks (
    first_episode INTEGER PRIMARY KEY, designed_after INTEGER NOT NULL,
    bases BLOB NOT NULL, shifts BLOB NOT NULL, trim BLOB NOT NULL
);
CREATE TABLE episodes (
    episode INTEGER PRIMARY KEY, time_s REAL NOT NULL,
    load_ns INTEGER, probe_ns INTEGER, decide_ns INTEGER, apply_ns INTEGER,
    missed INTEGER NOT NULL, skipped_slots INTEGER NOT NULL, wire_bytes INTEGER,
    probes INTEGER NOT NULL, power_db REAL, loss_db REAL,
    azimuth_deg REAL, elevation_deg REAL, confidence REAL, failure TEXT, faults TEXT NOT NULL
);
CREATE TABLE alignments (
    episode INTEGER PRIMARY KEY, measurements BLOB NOT NULL, beam BLOB NOT NULL, samples BLOB
);
CREATE TABLE checkpoints (episode INTEGER PRIMARY KEY, learner BLOB NOT NULL);
"""


@dataclass(frozen=True)
class Checkpoint:
    """The learner before `episode`; and the state, prior and mask behind the codebook in effect."""

    episode: int
    state: State
    designed_from: State | None = None
    prior: Real | None = None
    mask: Real | None = None

    @classmethod
    def of(cls, engine: Engine, episode: int) -> "Checkpoint":
        if not engine.has_design:
            return cls(episode, engine.state())
        design = engine.design
        return cls(episode, engine.state(), design.state, design.prior, design.mask)

    def encode(self) -> bytes:
        arrays: dict[str, Any] = {f"now.{name}": value for name, value in self.state.items()}
        if self.designed_from:
            arrays |= {f"then.{name}": value for name, value in self.designed_from.items()}
            arrays |= {"prior": self.prior, "mask": self.mask}
        return pack(arrays)

    @classmethod
    def decode(cls, episode: int, data: bytes) -> "Checkpoint":
        arrays = unpack(data)
        now, then = (
            {name.removeprefix(prefix): v for name, v in arrays.items() if name.startswith(prefix)}
            for prefix in ("now.", "then.")
        )
        return cls(episode, now, then or None, arrays.get("prior"), arrays.get("mask"))
