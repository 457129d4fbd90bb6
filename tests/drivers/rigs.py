"""Every driver with something to talk to. Each rig yields its profile, with ports."""

import shutil
import subprocess
import sys
from contextlib import contextmanager
from unittest import mock

import numpy as np

from bsctl import InputError
from bsctl.channels import Source
from bsctl.hardware import Emulation
from bsctl.hardware.registry import load_profile, setups
from bsctl.simulation import book
from bsctl_drivers.emulation.lines import Terminal, hosted
from bsctl_drivers.pluto.link import import_adi
from tests.drivers import firmwares, stand_ins
from tests.support import ROOT, built_once, needs, profile

DIRECTION = (60, -10)
FAST = {"baud": 10**8}


def radio_for(device):
    return book.radio_for(device, Source(direction_deg=DIRECTION).load(device.array.geometry))


@contextmanager
def emulator(device, radio, index, **emulation):
    driver, setup = setups(device, lambda: radio)[index]
    with driver.emulate(setup, Emulation(**emulation)) as port:
        yield port


@contextmanager
def module(name, stand_in):
    sys.modules[name], before = stand_in, sys.modules.get(name)
    try:
        yield stand_in
    finally:
        sys.modules.pop(name)
        sys.modules.update({name: before} if before else {})


def paired(device, name):
    return device.changed("receiver", **load_profile(name).receiver.model_dump())


@contextmanager
def itself(device, radio):
    yield device


@contextmanager
def emulated(device, radio, **emulation):
    with emulator(device, radio, 0, **emulation) as port:
        if device.one_device:
            yield device.with_ports([port])
        else:
            with emulator(device, radio, 1, **emulation) as address:
                yield device.with_ports([port, address])


@contextmanager
def tmytek(device, radio):
    with module("tlkcore", stand_ins.Tlkcore(radio)), emulator(device, radio, 1) as address:
        yield device.with_ports([None, address])


def libiio_is_installed():
    try:
        import_adi("This test")
    except InputError:
        return False
    return True


@contextmanager
def through_libiio():
    """Need the real libiio, and leave out the pauses that only a physical device needs."""
    needs(libiio_is_installed(), "libiio or pyadi-iio is not installed")
    with (
        mock.patch("adi.cn0566.sleep"),
        mock.patch("bsctl_drivers.phaser.board._LOCK_S", 0),
        mock.patch("bsctl_drivers.pluto.link._RETRY_S", 0),
    ):
        yield


@contextmanager
def iiod(device, radio):
    with through_libiio(), emulated(device, radio) as ready:
        yield ready


def power_cycle(pluto):
    """Undo what the emulated Pluto's last program left behind."""
    for part in (pluto.control, pluto.transmitter, pluto.capturer):
        part.reset()


def with_pluto(device, **options):
    options = {"lo_hz": 2.4e9, "timeout_ms": 20_000} | options
    return device.changed("receiver", driver="pluto", golay={"chip_rate_hz": 20e6}, options=options)


def phaser(transmitter="source", snr_db=40, **options):
    options = {"timeout_ms": 20_000, "search_hz": (10.45e9, 10.6e9)} | options
    device = profile("adalm-phaser", snr_db, {}, options=options | {"transmitter": transmitter})
    return device.changed("receiver", feedback="power" if transmitter == "source" else "coherent")


def compiled_firmware(*defines):
    strict = "-std=c99 -pedantic -Wall -Wextra -Werror -O0"  # the Makefile's builds are optimized
    strict += " -fsanitize=address,undefined -fno-sanitize-recover=all"
    return firmwares.desktop_binary(ROOT / "tools/firmware", strict, defines)


SANITIZERS = {"ASAN_OPTIONS": "detect_leaks=0"}  # it has no heap, and leak checks need ptrace


def firmware(device, radio, defines=()):
    return firmwares.on_a_terminal(compiled_firmware(*defines), device)


def installed_example():
    def install(folder):
        source = shutil.copytree(ROOT / "drivers/bsctl_drivers/template", f"{folder}-source")
        offline = "--quiet --no-index --no-deps --no-build-isolation --disable-pip-version-check"
        command = [sys.executable, "-m", "pip", "install", *offline.split(), "--target", folder]
        subprocess.run([*command, source], check=True, capture_output=True)

    return str(built_once("example", install))


@contextmanager
def example(device, radio):
    def board(line):
        text = b""
        while True:
            if (text := text + line.read()).endswith(b"\n"):
                radio.latch(np.frombuffer(bytes.fromhex(text[4:].decode()), np.uint8))
                text = b""
                line.write(b"OK\n")

    with (
        mock.patch.object(sys, "path", [installed_example(), *sys.path]),
        hosted(board, Terminal()) as port,
        emulator(device, radio, 1) as address,
    ):
        yield device.with_ports([port, address])


def serial(**options):
    return profile("serial-32x32", 40, options=FAST | options)


_PLAIN = (
    "BITS=2",
    "MOST_SHIFTS=0",
    "CORRELATION=0",
    "BEAM_MEMORY=32",
    "GOLAY_LENGTH=32",
    "GOLAY_TAPS=16",
)
_TILED_2BIT = profile("serial-32x32-2bit", states={}, wiring={"tile": (8, 8)})
_EXAMPLE = profile("sim-32x32", 40, shape=(8, 16), bits=4).changed("array", driver="example")
RIGS = {
    "sim": (profile("sim-32x32", 40, wiring={"order": "columns"}), itself),
    "serial-shifts": (serial(), emulated),
    "serial-socket": (serial(), lambda *both: emulated(*both, use_socket=True)),
    "serial-version-1": (serial(protocol=1), emulated),
    "serial-memory": (profile("serial-32x32-2bit", 40, options=FAST), emulated),
    "serial-one-by-one": (serial(abilities=[], beam_memory=0), emulated),
    "serial-and-analyser": (paired(serial(), "tmytek-ris-32x32"), emulated),
    "serial-and-pluto": (with_pluto(serial()), iiod),
    "phaser": (phaser(), iiod),
    "phaser-coherent": (phaser("pluto"), iiod),
    "firmware": (profile("serial-32x32"), firmware),
    "firmware-2bit": (_TILED_2BIT, lambda *both: firmware(*both, _PLAIN)),
    "open-source-ris": (profile("open-source-ris", 40, options=FAST), emulated),
    "tmytek-ris": (profile("tmytek-ris-32x32", 40, settle_us=0), tmytek),
    "example": (paired(_EXAMPLE, "open-source-ris"), example),
    **firmwares.RIGS,
}
