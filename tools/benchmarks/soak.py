"""Episodes over a faulty wire: damaged frames, resets and unplugs.

The real loop and driver talk through a pseudo-terminal to the emulator, and for twice as many
episodes to the C firmware. Half of each one's episodes are tracked. After each episode, all that
the method was given, and the beam that the loop reports, are compared with what the device itself
says that it latched and heard. The wire takes no time, since that would only add waiting.
"""

import argparse
import time
import zlib
from collections import Counter
from contextlib import closing
from importlib import import_module
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bsctl._support.processes import worker_pool
from bsctl.api.channels import load_channels
from bsctl.arrays import Integers, PhaseCodes
from bsctl.channels import Source
from bsctl.control.episode import Episode
from bsctl.control.settings import RunSettings
from bsctl.control.timed import timed_episodes
from bsctl.control.visits import visits_on
from bsctl.hardware import Codebook, Emulation
from bsctl.hardware.bench import open_bench
from bsctl.hardware.registry import load_profile
from tools.benchmarks.common import Verdicts
from tools.benchmarks.soak_devices import Truth, c_firmware, python_firmware

DEVICES = {"the emulator": python_firmware, "the C firmware": c_firmware}
# A fault that has a chance strikes any request, those of an upload and of a recovery included.
_FAULTS = Emulation(chance={"damage": 0.01, "reset": 0.0005}, every={"reset": 997, "unplug": 1499})
_HANG_S = 10


def audit(episode: Episode, book: Codebook, order: Integers, truth: Truth) -> Counter[str]:
    """Count the rounds, and the final beam, that the device does not bear out."""

    def crc(codes: PhaseCodes) -> int:
        return zlib.crc32(codes.ravel()[order].tobytes())

    wrong = Counter[str]()
    for asked, readings in episode.exchanges:
        matrices = [*book.codes[list(asked.part)], *(beam.codes for beam in asked.beams)]
        codes, heard = [crc(matrix) for matrix in matrices], readings.measurements
        wrong["wrong rounds"] += not any(
            truth.codes[first : first + len(codes)] == codes
            and np.array_equal(truth.taps[first : first + len(codes), heard.taps], heard.values)
            for first in range(len(truth.codes))
        )
    if episode.alignment:
        wrong["wrong beams"] += truth.latched != crc(episode.alignment.decision.beam.codes)
    return wrong


def soak(device: str, episodes: int, faults: Emulation, track: bool = False) -> Counter[str]:
    """Run so many episodes against one of `DEVICES`, and count what happened."""
    profile = load_profile("serial-32x32").changed("loop", period_ms=0)
    options = profile.array.options | {"baud": 10**9, "timeout_ms": 10}
    profile = profile.changed("array", options=options, settle_us=0)
    profile = profile.changed("simulation", street="traffic" if track else "street", wideband=track)
    _, channels = load_channels(Source(), profile)
    order, counts = profile.array.wire_order, Counter[str]()
    with (
        TemporaryDirectory() as folder,
        DEVICES[device](profile, channels, faults, Path(folder)) as (port, truth),
        open_bench(profile.with_ports([port]), lambda: NotImplemented) as bench,
    ):
        settings = RunSettings(
            profile=profile,
            probes=48,
            in_rounds=True,
            track=track,
            taps=True,
            waves=bench.abilities().waves,
            episodes=episodes,
            noise_variance=bench.noise_variance(),
        )
        engine = settings.aligner({}).engine
        visits = visits_on(bench, channels if bench.is_rehearsal() else None, 0, track, False)
        with closing(timed_episodes(settings, engine, bench, visits=visits)) as timed:
            for episode, _ in timed:
                took_s = (time.perf_counter_ns() - episode.started_ns) / 1e9
                counts.update(audit(episode, engine.design.codebook, order, truth(episode.number)))
                counts.update(
                    completed=episode.alignment is not None,
                    tracked=bool(episode.alignment and episode.alignment.decision.tracked),
                    rounds=len(episode.exchanges),
                    retries=episode.faults.count("a request was sent again"),
                    reconnections=episode.faults.count("the device was connected again"),
                    hangs=took_s > _HANG_S,
                )
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=300_000, help="How many to run in all.")
    parser.add_argument("--jobs", type=int, default=2, help="How many processes to run at once.")
    options, verdicts = parser.parse_args(), Verdicts()
    sizes = {"the emulator": options.episodes // 6, "the C firmware": options.episodes // 3}
    with worker_pool(options.jobs) as pool:
        job = import_module("tools.benchmarks.soak").soak  # A worker cannot import from __main__.
        parts = {
            (device, track): pool.submit(job, device, sizes[device], _FAULTS, track)
            for track, device in product((False, True), DEVICES)
        }
        for (device, track), part in parts.items():
            counts, episodes = part.result(), sizes[device]
            verdicts.check(
                counts["completed"] >= 0.99 * episodes
                and counts["reconnections"] > 0
                and counts["tracked"] >= track * episodes / 2,
                f"{device}{', with --track' * track}: {counts['completed']:,} of {episodes:,} "
                f"episodes completed and {counts['tracked']:,} tracked, in {counts['rounds']:,} "
                f"rounds, with {counts['retries']:,} retries and {counts['reconnections']:,} "
                "reconnections",
            )
            verdicts.check(
                not (counts["wrong rounds"] or counts["wrong beams"] or counts["hangs"]),
                f"  {counts['wrong rounds']} wrong rounds, {counts['wrong beams']} beams that were "
                f"not latched, {counts['hangs']} episodes of over {_HANG_S} s",
            )
    verdicts.exit()


if __name__ == "__main__":
    main()
