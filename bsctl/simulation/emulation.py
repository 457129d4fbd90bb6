"""Starting a profile's emulators, which share one simulated radio."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection

from bsctl._support.processes import helper_process
from bsctl.channels.matrices import Channels
from bsctl.channels.source import Source
from bsctl.errors import BsctlError, DeviceError, InputError
from bsctl.hardware.profile import Profile
from bsctl.hardware.registry import Emulation, setups
from bsctl.simulation.book import radio_for
from bsctl.simulation.users import own_users, site_for


@contextmanager
def serve(profile: Profile, channels: Channels, emulation: Emulation) -> Iterator[list[str]]:
    """Serve from threads of this process. Yield the array's port, then any receiver's."""
    radio = radio_for(profile, channels, emulation.seed)
    devices = setups(profile, lambda: radio)
    known = {fault for driver, _ in devices for fault in driver.faults}
    with ExitStack() as stack:
        ports = []
        for section, (driver, setup) in zip(
            (profile.array, profile.receiver), devices, strict=False
        ):
            if driver.emulate is None:
                advice = "It needs none." if driver.simulated else "Try --profile sim-32x32."
                raise InputError(f"The driver {section.driver} has no emulator. {advice}")
            ports.append(stack.enter_context(driver.emulate(setup, emulation)))
        if unknown := {*emulation.chance, *emulation.every} - known:
            raise InputError(
                f"Unknown fault {min(unknown)}. Choose from: {', '.join(sorted(known))}."
            )
        yield ports


@contextmanager
def emulated(profile: Profile, source: Source, emulation: Emulation) -> Iterator[Profile]:
    """Serve from a process of its own. Yield the profile with the emulators' ports."""
    with helper_process(_serve_until_closed, profile, source, emulation) as pipe:
        try:
            ports = pipe.recv()
        except EOFError:
            raise DeviceError("The emulator ended as it started.") from None
        if isinstance(ports, BsctlError):
            raise ports
        yield profile.with_ports(ports)


def _serve_until_closed(
    pipe: Connection, profile: Profile, source: Source, emulation: Emulation
) -> None:
    try:
        channels = own_users(profile) or site_for(source, profile)
        with serve(profile, channels, emulation) as ports, suppress(EOFError, OSError):
            pipe.send(ports)
            pipe.recv()
    except BsctlError as error:
        pipe.send(error)
