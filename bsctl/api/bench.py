"""Opening a bench from Python. See docs/guides/python.md."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from numbers import Integral
from pathlib import Path

from bsctl.antenna.steering_files import read_steering
from bsctl.api.channels import load_channels
from bsctl.api.connect import connected, is_simulated, profile_on_ports
from bsctl.api.opened_bench import OpenBench
from bsctl.api.opened_book import OpenBook
from bsctl.channels.source import Source
from bsctl.control.visits import visits_on
from bsctl.errors import InputError
from bsctl.hardware.book import needs_elements
from bsctl.hardware.profile import Profile
from bsctl.procedures.calibration import read_calibration
from bsctl.simulation.users import with_receiver

_log = logging.getLogger(__name__)


def open_bench(
    profile: str | Path | Profile = "sim-32x32",
    *,
    emulate: bool = False,
    port: str | None = None,
    receiver_port: str | None = None,
    calibration: str | Path | None = None,
    channels: Source | str | Path | Sequence[str | Path] | None = None,
    receiver_at: Sequence[float] | None = None,
    move_to: Sequence[float] | None = None,
    speed_m_per_s: float | None = None,
    gps_error_m: float | None = None,
    wideband: bool | None = None,
    snr_db: float | None = None,
    seed: int = 0,
) -> OpenBench:
    """Connect to a bench. Use the result in a `with` block, or call its `close`.

    Args:
        profile: The name of a bundled profile, or a file.
        emulate: Rehearse on emulators of the devices, or on the simulator if they have none.
        port: Where the array is connected, if the profile does not say.
        receiver_port: Where the receiver is connected, if it is a device of its own.
        calibration: A file from `bsctl calibrate`, with which every matrix is corrected.
        channels: The users of a rehearsal, as files or a `Source`. By default, the bundled street.
        receiver_at: One receiver in place of those users: its azimuth and elevation in degrees,
            and its distance in metres if it is near.
        move_to: Where that receiver walks to and back from, a step with each `next_user`.
        speed_m_per_s: How fast it really moves, also between two probes.
        gps_error_m: The error that a rehearsal adds to the positions that `visit` gives.
        wideband: Whether `aligner` aims for, and `loss_db` scores, the power over the band.
        snr_db: The SNR of a rehearsal, if it is not the profile's.
        seed: Seeds the noise of a rehearsal.

    Raises:
        InputError: If an argument or a file cannot be used.
        DeviceError: If a device does not answer, or is not the one in the profile.
    """
    device = profile_on_ports(profile, emulate, port, receiver_port, receiver_at, move_to)
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number, and not negative; got {seed!r}.")
    source = loaded = None
    if wideband is None:
        wideband = is_simulated(device, emulate) and device.simulation.wideband
    device = device.changed("simulation", wideband=wideband)  # where the bench's aligners find it
    simulated: dict[str, object] = {"snr_db": snr_db, "gps_error_m": gps_error_m}
    if is_simulated(device, emulate):
        device = device.changed(
            "simulation", **{k: v for k, v in simulated.items() if v is not None}
        )
        device = with_receiver(device, None, None, speed_m_per_s)
        source, loaded = load_channels(_source_of(channels), device)
    else:
        simulated |= {"channels": channels, "speed_m_per_s": speed_m_per_s}
        for name in (name for name, value in simulated.items() if value is not None):
            _log.warning("%s is a real bench, so %s has no effect.", device.name, name)
    file = None if calibration is None else Path(calibration)
    if file and device.array.beams:
        raise needs_elements(device, "A calibration", "Leave it out.")
    if file:
        read_calibration(file, device)  # before a device is touched
    array = device.array
    table = array.steering and read_steering(
        array.steering, array.shape, carrier_hz=array.carrier_hz
    )
    with ExitStack() as stack:
        bench = stack.enter_context(connected(device, source, int(seed), emulate, (), loaded))
        found = file and read_calibration(
            file, device, bench.array.identity(), bench.is_rehearsal()
        )
        visits = visits_on(bench, loaded, int(seed))
        kind = OpenBook if array.beams else OpenBench
        return kind(bench, stack.pop_all(), visits, found, table)


def _source_of(channels: Source | str | Path | Sequence[str | Path] | None) -> Source:
    if isinstance(channels, Source):
        return channels
    files = [channels] if isinstance(channels, str | Path) else channels or ()
    return Source(tuple(Path(file).absolute() for file in files))
