"""The bytes that an episode moves against the emulator of serial-32x32-mcu, and its loss.

Each run has the profile's own timing, so that codebooks are uploaded in parts, and all uploads are
counted. The simulated driver aligns the same users with the same options, for comparison. Run it on
a quiet machine: on a busy one, rounds do not fit their slots, and the loss rises.
"""

import argparse
from statistics import mean
from typing import Any

import bsctl
from tools.benchmarks.common import Verdicts

_LOSS_DB = 0.1  # the most that the wire may cost
_CASES: list[tuple[str, dict[str, Any], int | None]] = [
    ("--probes 25 --no-taps", {"probes": 25, "taps": False}, 320),
    ("--probes auto", {"probes": "auto"}, 450),
    ("--probes 25", {"probes": 25}, None),
    ("--track --channels traffic", {"track": True, "channels": "traffic"}, 150),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=2000, help="The episodes of each run.")
    parser.add_argument("--seeds", type=int, default=3, help="How many seeds to average over.")
    parser.add_argument("--only", default="", help="Run only the rows whose options hold this.")
    options, verdicts = parser.parse_args(), Verdicts()
    for name, keywords, most_bytes in _CASES:
        if options.only not in name:
            continue
        wired, simulated = [], []
        for seed in range(options.seeds):
            shared = keywords | {"episodes": options.episodes, "seed": seed}
            wired.append(bsctl.run(profile="serial-32x32-mcu", emulate=True, **shared))
            simulated.append(bsctl.run(profile="sim-32x32", period_ms=0, **shared))
        size = mean(run.wire_bytes_per_episode or 0 for run in wired)
        loss, ideal = (
            mean(run.overall_mean_loss_db or 0 for run in runs) for runs in (wired, simulated)
        )
        cut_short = mean(run.episodes_cut_short / run.episodes for run in wired)
        verdicts.check(
            0 < size <= (most_bytes or size) and loss <= ideal + _LOSS_DB,
            f"{name}: {size:.0f} bytes an episode{f' (at most {most_bytes})' * bool(most_bytes)}; "
            f"{loss:.2f} dB of loss, against {ideal:.2f} dB with the simulated driver; "
            f"{cut_short:.1%} of the episodes were cut short",
        )
    verdicts.exit()


if __name__ == "__main__":
    main()
