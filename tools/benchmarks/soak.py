"""Episodes of several rounds over a faulty wire: damaged frames, resets and unplugs.

The real loop and driver talk to the emulator through a pseudo-terminal. After each episode, all
that the method was given, and the beam that the loop reports, are compared with the emulator's own
log of what it latched and sent. The wire takes no time, since that would only add waiting.
"""

import argparse
import json
import time
import zlib
from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bsctl.arrays import Integers, PhaseCodes
from bsctl.channels import Source
from bsctl.control.episode import Episode
from bsctl.control.settings import RunSettings
from bsctl.control.timed import timed_episodes
from bsctl.hardware import Codebook, Emulation
from bsctl.hardware.bench import open_bench
from bsctl.hardware.registry import load_profile
from bsctl.simulation.emulation import serve
from tools.benchmarks.common import Verdicts

_HANG_S = 10


def audit(episode: Episode, book: Codebook, order: Integers, log: list[Any]) -> Counter[str]:
    """Count the rounds, and the final beam, that the emulator's `log` does not bear out."""

    def crc(codes: PhaseCodes) -> int:
        return zlib.crc32(codes.ravel()[order].tobytes())

    wrong = Counter[str]()
    entries = [entry for entry in log if entry["episode"] == episode.number]
    for asked, readings in episode.exchanges:
        matrices = [*book.codes[list(asked.part)], *(beam.codes for beam in asked.beams)]
        heard = readings.measurements
        expected = {
            "codes": [crc(codes) for codes in matrices],
            "taps": heard.taps.tolist(),
            "values": heard.values.astype(complex, order="C").view(float).tolist(),
        }
        wrong["wrong rounds"] += not any(expected.items() <= entry.items() for entry in entries)
    if episode.alignment:
        last = entries[-1]["codes"][-1] if entries else None
        wrong["wrong beams"] += last != crc(episode.alignment.decision.beam.codes)
    return wrong


def soak(episodes: int, chance: Mapping[str, float], every: Mapping[str, int]) -> Counter[str]:
    """Run so many episodes under these faults, and count what happened."""
    profile = load_profile("serial-32x32").changed("loop", period_ms=0)
    options = profile.array.options | {"baud": 10**9, "timeout_ms": 10}
    profile = profile.changed("array", options=options, settle_us=0)
    channels, order = Source().load(profile.array.geometry), profile.array.wire_order
    counts = Counter[str]()
    with (
        TemporaryDirectory() as folder,
        serve(
            profile, channels, Emulation(chance=chance, every=every, log=Path(folder, "log"))
        ) as ports,
        open_bench(profile.with_ports(ports), lambda: NotImplemented) as bench,
        Path(folder, "log").open("a+") as log,
    ):
        settings = RunSettings(
            profile=profile,
            probes=48,
            in_rounds=True,
            taps=True,
            waves=bench.abilities().waves,
            episodes=episodes,
            noise_variance=bench.noise_variance(),
        )
        engine = settings.aligner({}).engine
        with closing(timed_episodes(settings, engine, bench)) as timed:
            for episode, _ in timed:
                took_s = (time.perf_counter_ns() - episode.started_ns) / 1e9
                log.seek(0)
                entries = [json.loads(line) for line in log]
                log.truncate(0)
                counts.update(audit(episode, engine.design.codebook, order, entries))
                counts.update(
                    completed=episode.alignment is not None,
                    rounds=len(episode.exchanges),
                    lost_rounds=episode.round_lost,
                    retries=episode.faults.count("a request was sent again"),
                    reconnections=episode.faults.count("the device was connected again"),
                    hangs=took_s > _HANG_S,
                )
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=100_000, help="How many episodes to run.")
    episodes, verdicts = parser.parse_args().episodes, Verdicts()
    # A fault that is due every so many episodes strikes the request after the first round. One that
    # has a chance strikes any request, those of an upload and of a recovery included.
    counts = soak(episodes, {"damage": 0.01, "reset": 0.0005}, {"reset": 997, "unplug": 1499})
    verdicts.check(
        counts["retries"] > 0 and counts["reconnections"] > 0 and counts["rounds"] > 1.5 * episodes,
        f"{episodes:,} episodes had {counts['rounds']:,} rounds, {counts['retries']:,} retries, "
        f"{counts['reconnections']:,} reconnections and {counts['lost_rounds']:,} lost rounds",
    )
    verdicts.check(
        counts["completed"] >= 0.99 * episodes,
        f"{counts['completed']:,} episodes completed ({counts['completed'] / episodes:.2%})",
    )
    verdicts.check(not counts["wrong rounds"], f"{counts['wrong rounds']} wrong rounds were given")
    verdicts.check(not counts["wrong beams"], f"{counts['wrong beams']} beams were not latched")
    verdicts.check(not counts["hangs"], f"{counts['hangs']} episodes took over {_HANG_S} s")
    verdicts.exit()


if __name__ == "__main__":
    main()
