"""The driver contract on every back end. `bsctl check --contract` runs the same clauses.

To run this file on a real device, with a receiver in view:

tools/test tests/drivers/test_contract.py --profile FILE --port URL
"""

from contextlib import ExitStack

import numpy as np
import pytest

from bsctl.api.opened_bench import OpenBench
from bsctl.control.visits import strangers
from bsctl.hardware.bench import open_bench
from bsctl.hardware.registry import bundled_profiles, load_profile
from bsctl.procedures import contract
from bsctl.procedures.checks import check_patterns
from bsctl.procedures.meter import Meter
from tests.drivers.rigs import DIRECTION, RIGS, itself, radio_for


def pytest_generate_tests(metafunc):
    metafunc.parametrize("name", ["yours"] if metafunc.config.getoption("profile") else list(RIGS))


@pytest.fixture
def rig(name, pytestconfig):
    """Yield the profile with its ports, and a function that opens its bench."""
    if name == "yours":
        given = pytestconfig.getoption("profile")
        file = given if given in bundled_profiles() else pytestconfig.invocation_params.dir / given
        ports = [pytestconfig.getoption(option) for option in ("port", "receiver_port")]
        device, host = load_profile(file).with_ports(ports), itself
    else:
        device, host = RIGS[name]
    radio = radio_for(device)
    with host(device, radio) as ready:
        yield ready, lambda: open_bench(ready, lambda: radio)


def test_it_keeps_the_contract(rig):
    (device, connect), rng = rig, np.random.default_rng(0)
    with connect() as bench:
        check_patterns(bench.array, device.array, rng)
        able, meter = bench.abilities(), Meter(bench)
        verdicts = [contract.judge_protocols(bench.array, bench.receiver)]
        verdicts += [contract.judge(clause, meter, rng) for clause in contract.CLAUSES]
    verdicts.append(contract.judge_closing(connect, device.array, rng))
    excused = ["the receiver gives no taps"] * (not able.taps)
    excused += ["the device builds no beams from waves"] * (not able.waves)
    assert [v.reason for v in verdicts if v.result != "kept"] == excused


def test_an_aligner_finds_the_receiver_and_closing_zeroes_the_array(rig, name):
    device, connect = rig
    elements = device.array.geometry.elements
    with ExitStack() as devices:
        bench = OpenBench(devices.enter_context(connect()), devices, strangers)
        aligner = bench.aligner(probes=min(30, elements))
        y = bench.measure(aligner.next_probes())
        probe_power = np.mean(y if device.receiver.feedback == "power" else np.abs(y) ** 2)
        gain_db = bench.apply(aligner.update(y)) - 10 * np.log10(probe_power)
    assert gain_db > min(10, 10 * np.log10(elements) - 4)
    found = aligner.estimate.azimuth_deg, aligner.estimate.elevation_deg
    if name != "yours" and device.array.shape[0] > 1:
        assert np.allclose(found, DIRECTION, atol=1)
    elif name != "yours":  # a line knows only the angle from its own axis
        assert abs(found[0] - np.degrees(np.arccos(np.cos(np.radians(DIRECTION)).prod()))) < 2
    with connect() as bench:
        latched = bench.array.read_back()
        assert latched is None or not latched.any()
