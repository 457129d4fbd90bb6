"""The emulated device on its line: wire time, the device's own time, the watchdog and faults."""

import threading
import time
from contextlib import AbstractContextManager

from bsctl.hardware import Emulation, Setup
from bsctl_drivers.emulation.faults import (
    BOOT_JUNK,
    DAMAGE,
    DELIVERY,
    UNPLUGGED_S,
    Faults,
    leave_a_pattern_on,
)
from bsctl_drivers.emulation.lines import Line, hosted_serial
from bsctl_drivers.port import wire_s
from bsctl_drivers.serial_array.firmware import Firmware
from bsctl_drivers.serial_array.frames import Decoder, encode
from bsctl_drivers.serial_array.protocol import REPLY

FAULTS = ("damage", *DAMAGE, *DELIVERY, "reset", "unplug")
_WATCHDOG_TICK_S = 0.05


def emulate(setup: Setup, emulation: Emulation) -> AbstractContextManager[str]:
    faults, baud = Faults(emulation), setup.options.baud
    firmware, decoder = Firmware(setup, faults), Decoder()
    leave_a_pattern_on(setup)
    busy = threading.Lock()  # As on a real device, the watchdog does not run during a request.

    def watch(line: Line) -> None:
        while not line.stop.wait(_WATCHDOG_TICK_S):
            with busy:
                firmware.poll(1e3 * time.perf_counter())

    def receive(line: Line, data: bytes) -> None:
        free_at = time.perf_counter() + wire_s(len(data), baud)
        for request in decoder.feed(faults.damaged(data)):
            if request.kind & REPLY:
                continue  # an echo
            if faults.strikes("unplug"):
                firmware.reset()
                line.replug(UNPLUGGED_S)
                line.write(BOOT_JUNK)
            elif faults.strikes("reset"):
                firmware.reset()
                line.write(BOOT_JUNK)
            else:
                reply = encode(firmware.answer(request))
                free_at += firmware.busy_s + wire_s(len(reply), baud)
                line.wait(free_at - time.perf_counter())
                faults.deliver(line, faults.damaged(reply))
        line.wait(free_at - time.perf_counter())

    def serve(line: Line) -> None:
        threading.Thread(target=watch, args=(line,), name="watchdog", daemon=True).start()
        while True:
            data = line.read()
            with busy:
                receive(line, data)
                firmware.poll(1e3 * time.perf_counter())

    return hosted_serial(serve, emulation.use_socket, faults.may("unplug"))
