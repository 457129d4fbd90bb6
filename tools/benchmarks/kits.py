"""The first-bench page's steps on ADALM-Phasers with real errors, in any order and sign.

Each kit is calibrated at one place, and at a second if bsctl asks for it. If bsctl names a key, it
is changed and the steps begin again. A run must then find a source at three other places. The real
kit is served by the emulator. The random kits are simulated, which is ten times quicker.
"""

import argparse
import io
import json
import re
from contextlib import chdir, redirect_stderr, redirect_stdout
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bsctl.cli import main as bsctl_main
from bsctl.hardware import Profile
from bsctl.hardware.registry import load_profile
from bsctl.records import load_record
from tools.benchmarks.common import Verdicts

_MOST_ERROR_DEG = 3
_INTERRUPTED = 130
_SOURCES_DEG = (55, 90, 120)
_MENDS: dict[str, dict[str, object]] = {
    "flip_columns": {"wiring": {"flip_columns": True}},
    "phase_sign": {"phase_sign": "advance"},
}


def bsctl(*arguments: object) -> tuple[int, str, str]:
    """Run a command on kit.yaml, and return its exit code, its output and its messages."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as messages:
        try:
            bsctl_main([*map(str, arguments), "--profile", "kit.yaml", "--emulate", "--json"])
        except SystemExit as stop:
            if (code := int(stop.code or 0)) == _INTERRUPTED:
                raise
    return code, out.getvalue(), messages.getvalue()


def calibrated() -> tuple[str | None, str]:
    """Return the calibration's file, or None if it was refused, and the last messages."""
    place = ("--distance-m", 1, "--azimuth")
    code, out, said = bsctl("calibrate", *place, 70, "--out", "first.json")
    if code or json.loads(out)["directions_checked"]:
        return None if code else "first.json", said
    azimuth = re.findall(r"to about azimuth ([\d.]+)°", said)[0]
    code, out, said = bsctl(
        "calibrate", *place, azimuth, "--first", "first.json", "--out", "2.json"
    )
    return None if code or not json.loads(out)["directions_checked"] else "2.json", said


def worst_error_deg(kit: Profile, choice: int | None) -> tuple[float, str]:
    """Return by how much a direction is off in the end, and the key that had to be changed.

    Where bsctl names several keys, `choice` picks one. With None, no key may be needed.
    """
    with TemporaryDirectory() as folder, chdir(folder):
        Path("kit.yaml").write_text(kit.model_dump_json())
        code, _, said = bsctl("check")
        file, said = (None, said) if code else calibrated()
        if file:
            errors = []
            for azimuth in _SOURCES_DEG:
                source = "--receiver-at", f"{azimuth},0,2", "--calibration", file
                bsctl("run", *source, "--probes", 8, "--episodes", 5, "--out", azimuth)
                errors.append(np.median(load_record(str(azimuth))["azimuth_deg"]) - azimuth)
            return float(np.abs(errors).max()), ""
    if choice is None or not (named := [key for key in _MENDS if key in said]):
        print(said)
        return np.inf, ""
    key = named[choice % len(named)]
    return worst_error_deg(kit.changed("array", **_MENDS[key]), None)[0], key


def built(kit: Profile, is_reversed: bool, advances: bool) -> Profile:
    sign = "advance" if advances else "delay"
    actual = {"wiring": {"flip_columns": is_reversed}, "phase_sign": sign}
    return kit.changed("simulation", actual=actual)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kits", type=int, default=100, help="How many random kits to try.")
    count, verdicts = parser.parse_args().kits, Verdicts()
    real, ways = load_profile("adalm-phaser"), list(product((False, True), repeat=2))
    rng, results = np.random.default_rng(0), []
    for seed in range(count):
        phases_deg = rng.uniform(-90, 90, 8).cumsum().tolist()  # the maker's limit for neighbours
        errors = {"element_phase_deg": phases_deg, "gain_error_db": 1.5, "seed": seed}
        kit = real.on_simulator().changed("simulation", impairments=errors)
        results.append(worst_error_deg(built(kit, *ways[seed % 4]), choice=seed // 4))
    worst_deg = max((error_deg for error_deg, _ in results), default=0)
    verdicts.check(
        worst_deg <= _MOST_ERROR_DEG,
        f"{count} random kits: within {worst_deg:.1f}°, {sum(bool(key) for _, key in results)} "
        "of them after changing a key that bsctl named",
    )
    for is_reversed, advances in ways:
        error_deg, key = worst_error_deg(built(real, is_reversed, advances), choice=advances)
        order, sign = ("reversed" if wrong else "right" for wrong in (is_reversed, advances))
        mend = f" after changing {key}" if key else ""
        verdicts.check(
            error_deg <= _MOST_ERROR_DEG,
            f"the real kit, order {order}, sign {sign}: within {error_deg:.1f}°{mend}",
        )
    verdicts.exit()


if __name__ == "__main__":
    main()
