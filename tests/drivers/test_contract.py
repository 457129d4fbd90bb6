"""What every driver must do. For a real device, with a receiver in view:

tools/test tests/drivers/test_contract.py --profile FILE --port URL
"""

import numpy as np
import pytest

from bsctl.codebook.shifts import Codebook, random_shifts
from bsctl.control.settings import RunSettings
from bsctl.hardware import Array, Measurements, Receiver
from bsctl.hardware.bench import open_bench
from bsctl.hardware.registry import bundled_profiles, load_profile
from bsctl.simulation.emulation import with_ports
from tests.drivers.rigs import DIRECTION, RIGS, itself, radio_for


def pytest_generate_tests(metafunc):
    metafunc.parametrize("name", ["yours"] if metafunc.config.getoption("profile") else list(RIGS))


@pytest.fixture
def connect(name, pytestconfig):
    if name == "yours":
        given = pytestconfig.getoption("profile")
        device = load_profile(
            given if given in bundled_profiles() else pytestconfig.invocation_params.dir / given
        )
        device, rig = (
            with_ports(device, [pytestconfig.getoption(o) for o in ("port", "receiver_port")]),
            itself,
        )
    else:
        device, rig = RIGS[name]
    radio = radio_for(device)
    with rig(device, radio) as ready:
        yield lambda: open_bench(ready, lambda: radio)


def codebook(bench, seed, count=12):
    rng, array = np.random.default_rng(seed), bench.profile.array
    base, trim = rng.integers(0, 2**array.bits, (2, *array.shape), np.uint8)
    shifts = random_shifts(array.shape, count, rng)
    return Codebook(base[None], shifts, trim, array.bits)


def alike(bench, first, second):
    if bench.profile.receiver.feedback != "coherent":
        first, second = (np.abs(y) - np.abs(y).mean() for y in (first, second))
    return abs(np.vdot(first, second)) > 0.9 * np.linalg.norm(first) * np.linalg.norm(second)


def test_it_has_the_protocols_and_reads_back_what_it_latched(connect):
    with connect() as bench:
        assert isinstance(bench.array, Array)
        assert isinstance(bench.receiver, Receiver)
        for codes in codebook(bench, 0, 3).codes:
            bench.array.apply(codes.ravel())
            latched = bench.array.read_back()
            assert latched is None or np.array_equal(latched, codes.ravel())


def test_shifts_measure_what_their_matrices_do(connect):
    with connect() as bench:
        shifts = codebook(bench, 1)
        measured = bench.measure(shifts, 0)
        assert measured.shape == (12,)
        assert alike(
            bench, measured, bench.measure(Codebook.of_matrices(shifts.codes, shifts.bits), 0)
        )
        assert not alike(bench, measured, bench.measure(codebook(bench, 2), 0))


def test_the_old_codebook_runs_until_the_new_one_is_in_effect(connect):
    with connect() as bench:
        old = codebook(bench, 3)
        new = Codebook(codebook(bench, 4).bases, old.shifts, old.trim, old.bits)
        by_new, by_old = bench.measure(new, 0), bench.measure(old, 0)
        parts = 0
        while not bench.load(new, 1e-6):
            parts += 1
            assert parts < 10_000
            assert parts % 20 != 1 or alike(bench, by_old, bench.probe(0).measurements)
        assert alike(bench, by_new, bench.probe(0).measurements)


def test_an_aligner_finds_the_receiver(connect, name):
    with connect() as bench:
        engine = RunSettings(profile=bench.profile, probes=30).aligner({}).engine
        engine.adopt(engine.design_for(engine.state()))
        y = bench.measure(engine.design.codebook, 0)
        heard = np.abs(y) + 0j if bench.profile.receiver.feedback == "power" else y
        decision = engine.align(lambda _: Measurements.of_sums(heard))
        assert (
            bench.apply(decision.beam.codes).power_db > 10 * np.log10(np.mean(np.abs(y) ** 2)) + 10
        )
        if name != "yours":
            found = decision.azimuth_deg, decision.elevation_deg
            assert np.allclose(found, DIRECTION, atol=1)


def test_closing_is_safe_even_twice_and_frees_the_device(connect):
    with connect() as bench:
        bench.apply(codebook(bench, 5).codes[0])
        identity = bench.array.identity()
        bench.array.close()
    with connect() as bench:
        latched = bench.array.read_back()
        assert latched is None or not latched.any()
        assert bench.array.identity() == identity
