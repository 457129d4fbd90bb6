"""The `simulation` section of a profile: how the simulated world differs from the ideal one."""

from typing import Annotated

from pydantic import Field

from bsctl._support.settings import Section

Decibels = Annotated[float, Field(ge=-100, le=100)]


class Impairments(Section):
    phase_error_deg: float = Field(default=0, ge=0, le=180)
    gain_error_db: float = Field(default=0, ge=0, le=20)
    dead_share: float = Field(default=0, ge=0, lt=1)
    state_error_deg: float = Field(default=0, ge=0, le=180)
    frequency_offset_hz: float = Field(default=0, ge=-1e9, le=1e9)
    phase_noise_deg: float = Field(default=0, ge=0, le=360)
    leak_db: Decibels | None = None
    seed: int = Field(default=0, ge=0)


class Simulation(Section):
    snr_db: Decibels = 10
    impairments: Impairments = Impairments()
