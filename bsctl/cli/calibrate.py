"""bsctl calibrate"""

from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Option

from bsctl._support.output import require_new
from bsctl.channels.source import Source
from bsctl.cli import options as shared
from bsctl.cli.connect import check_ports, connected
from bsctl.cli.terminal import print_json, print_table, progress
from bsctl.hardware import calibration
from bsctl.hardware.registry import load_profile
from bsctl.simulation.emulation import with_ports


def calibrate(
    profile: shared.ProfileName = shared.DEFAULT_PROFILE,
    port: shared.Port = None,
    receiver_port: shared.ReceiverPort = None,
    emulate: shared.Emulate = False,
    azimuth: Annotated[float, Option(help="Of the receiver, in degrees; broadside is 90.")] = 90,
    elevation: Annotated[float, Option(help="Of the receiver, in degrees above broadside.")] = 0,
    rounds: Annotated[int, Option(min=2, max=1000, help="Each doubling halves the noise.")] = 4,
    out: Annotated[Path, Option(metavar="FILE")] = Path("calibration.json"),
    seed: shared.Seed = 0,
    json: shared.Json = False,
) -> None:
    """Measure each element's phase and gain against a fixed receiver in line of sight."""
    device = calibration.with_complements(load_profile(profile))
    check_ports(device, emulate, port, receiver_port)
    device, direction = (
        with_ports(device, (port, receiver_port)),
        shared.direction_of(azimuth, elevation),
    )
    require_new(out)
    with (
        connected(device, Source(direction_deg=direction), seed, emulate) as bench,
        progress("Patterns", rounds * calibration.pattern_count(device)) as show,
    ):
        found = calibration.calibrate(bench, direction, rounds, np.random.default_rng(seed), show)
    found.save(out)
    if json:
        shown = {"power_before_db", "power_after_db", "snr_db", "dead"}
        print_json(found.model_dump(include=shown) | {"file": str(out)})
        return
    before, after = round(found.power_before_db, 1), round(found.power_after_db, 1)
    rows = [
        ("Device", f"{device.name}: {found.device.identity}"),
        ("Beam", f"{before:.1f} dB before and {after:.1f} dB after: {after - before:+.1f} dB"),
        ("Elements", f"each measured with an SNR of {found.snr_db:.0f} dB"),
        (f"Dead ({len(found.dead)})", " ".join(f"({r},{c})" for r, c in found.dead) or "none"),
        ("File", f"{out}; give it to bsctl run as --calibration"),
    ]
    print_table(None, rows)
