"""The emulated device on its line: wire time, settling time and faults."""

import time
from contextlib import AbstractContextManager

from bsctl.hardware import Emulation, Setup
from bsctl_drivers.emulation.faults import BOOT_JUNK, DAMAGE, DELIVERY, UNPLUGGED_S, Faults
from bsctl_drivers.emulation.lines import Line, hosted_serial
from bsctl_drivers.port import wire_s
from bsctl_drivers.serial_array.firmware import Firmware
from bsctl_drivers.serial_array.frames import Decoder, encode
from bsctl_drivers.serial_array.protocol import REPLY

FAULTS = ("damage", *DAMAGE, *DELIVERY, "reset", "unplug")


def emulate(setup: Setup, emulation: Emulation) -> AbstractContextManager[str]:
    faults, baud = Faults(emulation), setup.options.baud
    firmware, decoder = Firmware(setup, faults), Decoder()

    def serve(line: Line) -> None:
        free_at = 0.0
        while True:
            data = line.read()
            free_at = max(free_at, time.monotonic()) + wire_s(len(data), baud)
            for request in decoder.feed(faults.damaged(data)):
                if request.kind & REPLY:
                    continue  # an echo
                if faults.strikes("unplug"):
                    line.replug(UNPLUGGED_S)
                elif not faults.strikes("reset"):
                    reply = encode(firmware.answer(request))
                    free_at += firmware.busy_s + wire_s(len(reply), baud)
                    line.wait_until(free_at)
                    faults.deliver(line, faults.damaged(reply))
                    continue
                firmware.reset()
                line.write(BOOT_JUNK)

    return hosted_serial(serve, emulation.use_socket, faults.may("unplug"))
