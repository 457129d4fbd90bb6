"""Whole runs on channels that move resume exactly."""

import pytest

from tests.records.common import FREE, assert_same
from tests.support import profile, saved

WALK = {"azimuth_deg": (60, 120), "distance_m": 0.5, "echo_db": -10, "speed_m_per_s": 2}
FLAWS = {"packets": True, "compression_db": 20, "burst_share": 0.05}


@pytest.mark.parametrize(
    ("name", "simulation"),
    [
        ("sim-traffic", {"wideband": True, "impairments": FLAWS}),
        ("sim-32x32", {"receiver": WALK}),
    ],
)
def test_a_resumed_run_is_the_same_as_a_whole_one(bsctl, name, simulation):
    device = profile(name, shape=(8, 8)).changed("simulation", **simulation)
    command = "run", "--profile", saved(device), "--probes", "auto", *FREE
    assert bsctl(*command, "--episodes", 16, "--out", "whole").code == 0
    bsctl(*command, "--episodes", 9, "--out", "run")
    assert bsctl("run", "--resume", "run", "--episodes", 16, *FREE).code == 0
    assert_same("whole", "run")
