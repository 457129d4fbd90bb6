"""Everything that defines a run."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from pydantic import PositiveInt

from bsctl._support.settings import Section
from bsctl.aligner import Aligner
from bsctl.channels.source import Source
from bsctl.hardware.profile import Profile
from bsctl.learning.schedule import Schedule


class RunSettings(Section):
    """`source` is None on hardware. The bench reports its `device` and `noise_variance`."""

    profile: Profile
    source: Source | None = None
    channels_mark: str = ""  # for a resumed run to know its channels by
    method: str = "adaptive"
    probes: int = 25
    episodes: PositiveInt = 4000
    seed: int = 0
    exploration: float | None = None
    schedule: Schedule | None = None
    mask_solver: str = "water-filling"
    device: str = ""
    noise_variance: float | None = None
    emulate: bool = False
    faults: tuple[str, ...] = ()
    raw_samples: bool = False
    site: Path | None = None
    calibration: Path | None = None

    def aligner(self, arrays: Mapping[str, np.ndarray]) -> Aligner:
        """`arrays` may hold a known `prior`, and the `elements` of a calibration."""
        array = self.profile.array
        return Aligner(
            *(array.shape, array.bits, self.probes, self.method, self.profile.receiver.feedback),
            noise_variance=self.noise_variance,
            seed=self.seed,
            prior=arrays.get("prior"),
            exploration=self.exploration,
            schedule=self.schedule,
            mask_solver=self.mask_solver,
            design_snr_db=self.profile.simulation.snr_db,
            spacing=array.geometry.spacing,
            response=array.response(arrays.get("elements")),
        )
