"""The reference firmware in C, against the host's arithmetic and under the sanitizers."""

import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from bsctl import EpisodeError
from bsctl.antenna.response import Response
from bsctl.codebook.waves import as_built
from bsctl.hardware import Beam, Codebook, Round
from bsctl.hardware.bench import open_bench
from bsctl.sounding.golay import Frame
from bsctl_drivers.serial_array.protocol import Refusal, Request
from tests.codebook.test_waves import field_of, random_waves
from tests.drivers import firmwares
from tests.support import ROOT, profile, saved, wait_for
from tools.benchmarks import fuzz

FULL, ODD, LINE, _, _, WITHOUT_MUCH, _ = fuzz.BUILDS


def binary(build):
    name = f"fuzz-{fuzz.BUILDS.index(build)}"
    return firmwares.compiled(name, lambda file: build.compile(file, "-O0"))


@contextmanager
def connected(build, **options):
    """The port's captures are noise that depends only on the latched codes."""
    device = build.profile.changed("array", wiring={"order": "columns", "serpentine": True})
    device = device.changed("array", options=device.array.options | options)
    with firmwares.on_a_terminal(binary(build), device) as ready, open_bench(ready, None) as bench:
        yield firmwares.patient(bench.array)


def codebook(build, rng, count):
    base, trim = rng.integers(0, 2**build.bits, (2, *build.shape), np.uint8)
    return Codebook(base[None], rng.integers(0, 99, (count, 2)), trim, build.bits)


def samples_for(codes, frame):
    """Return what fuzz_port.c captures for `codes` (rows, columns)."""
    wired = codes.T.copy()
    wired[1::2] = wired[1::2, ::-1]
    state = 1
    for code in wired.ravel().tolist():
        state = (state * 31 + code) % 2**32
    is_extreme = state % 8 == 0
    states = [state := (state * 1664525 + 1013904223) % 2**32 for _ in range(2 * frame.samples)]
    samples = (np.array(states) // 2**16 - 2.0**15).view(complex)
    if is_extreme:
        samples.real = np.where(frame.echoes.sum(axis=0) > 0, -(2**15), 2**15 - 1)
    return samples


@pytest.mark.parametrize("build", [FULL, ODD, LINE])
def test_it_builds_beams_from_waves_exactly_as_the_host_does(build):
    rng, response, sent_as_waves = (
        np.random.default_rng(0),
        Response.ideal(build.shape, build.bits),
        0,
    )
    order = build.profile.changed("array", wiring={"order": "columns", "serpentine": True})
    with connected(build) as array:
        for count in [1, 2, 3, 5, 8, 16] * 3:
            array.load(book := codebook(build, rng, 2), None)
            waves = random_waves(rng, count, rng.choice([0, 0.004]))
            codes = (response.beam(field_of(waves, build.shape)) + book.trim) & 2**build.bits - 1
            beam = as_built(Beam(codes, waves), book.trim, response, 16)
            before = array.wire_bytes()
            array.run_round(0, Round(range(0), (beam,)), False)
            if beam.waves:
                assert array.wire_bytes() - before <= 50 + 12 * count
                sent_as_waves += 1
            assert np.array_equal(array.read_back(), beam.codes.ravel()[order.array.wire_order])
    assert sent_as_waves >= 12


@pytest.mark.parametrize("build", [FULL, ODD, LINE])
@pytest.mark.parametrize("probes", [3, 100])  # A hundred take two requests.
def test_its_taps_and_sums_are_those_of_a_plain_correlation(build, probes):
    frame, book = Frame(build.length, build.taps), codebook(build, np.random.default_rng(1), probes)
    with connected(build, most_taps=6) as array:
        array.load(book, None)
        sums, found = (array.run_round(0, Round(range(probes)), taps) for taps in (False, True))
    taps = frame.correlate(np.array([samples_for(codes, frame) for codes in book.codes]))
    assert np.abs(sums - taps.sum(axis=1)).max() <= np.abs(sums).max() / 2**14
    step = np.abs(found.values).max() / 2**14
    assert np.abs(found.values - taps[:, found.taps]).max() <= step
    power = np.abs(taps) ** 2
    assert found.taps.tolist() == sorted(np.argsort(power[:8].sum(axis=0))[-6:])
    assert found.floor == pytest.approx(np.delete(power, found.taps, 1).mean(), rel=1e-4)


def test_no_sum_of_taps_can_overflow_32_bits():
    for length in (32, 64, 128):
        for taps in range(8, 257):
            weights = np.convolve(Frame(length, taps).chips, np.ones(taps))
            assert np.abs(weights).sum() * 2**15 < 2**31


def test_a_build_without_most_abilities_returns_samples():
    book = codebook(WITHOUT_MUCH, np.random.default_rng(2), 5)
    with connected(WITHOUT_MUCH, abilities=[]) as array:
        array.load(book, None)
        found = array.probe(0)
    assert np.abs(found - [samples_for(codes, Frame()) for codes in book.codes]).max() < 1.5


def test_fuzzing_reaches_every_request_and_the_emulator_agrees():
    batches = [fuzz.fuzz(build, binary(build), seed=0, size=1000) for build in (FULL, ODD, LINE)]
    reached = {name for outcomes in batches for name in outcomes}
    assert reached == {*Request.__members__, *Refusal.__members__} - {"HARDWARE_FAULT"}


def test_the_cortex_m_port_runs_the_loop_and_has_a_watchdog():
    with firmwares.qemu(firmwares.IN_QEMU) as device:
        firmwares.check_the_loop(saved(device), device.array.port, "auto", episodes=10)
        watchful = device.changed("array", options=device.array.options | {"watchdog_ms": 300})
        with open_bench(watchful, None) as bench:
            bench.array.apply(np.ones(1024, np.uint8))
            wait_for(lambda: time.sleep(0.6) or not bench.array.read_back().any())
            with pytest.raises(EpisodeError, match="safe state"):
                bench.keep_alive()


def test_the_templates_are_written_whole_and_overwrite_nothing(bsctl):
    assert bsctl("template", "firmware", "a/b").code == 0
    sources = {file.name for file in (ROOT / "tools/firmware").glob("*.[chl]*")}
    assert {file.name for file in Path("a/b").iterdir()} == sources | {"Makefile"}
    assert bsctl("template", "driver", "c").code == 0
    assert bsctl("template", "driver", "c").code == 0

    for file in Path("c").iterdir():
        file.unlink()
    Path("c/pyproject.toml").write_text("mine")
    result = bsctl("template", "driver", "c")
    assert (result.code, "nothing was written" in result.err) == (2, True)
    assert [file.read_text() for file in Path("c").iterdir()] == ["mine"]
    assert "it is a file" in bsctl("template", "driver", "c/pyproject.toml").err


def test_the_desktop_port_passes_the_check(bsctl):
    with firmwares.on_a_terminal(firmwares.made("desktop"), profile("serial-32x32-mcu")) as device:
        result = bsctl("check", "--profile", "serial-32x32-mcu", "--port", device.array.port)
    assert result.code == 0, result.err
