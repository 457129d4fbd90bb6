"""The C firmware with something to run on: the released ones, and the Cortex-M port under QEMU."""

import os
import re
import shutil
import subprocess
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest

import bsctl
from bsctl.api.template import write_template
from bsctl.records import load_record
from tests.support import ROOT, built_once, needs, profile

RELEASED = ROOT / "tests/fixtures/firmware-v1"


def compiled(name, build):
    needs(shutil.which("cc"), "no C compiler is installed")
    return built_once(name, build)


def desktop_binary(folder, flags, defines):
    command = ["cc", *flags.split(), *(f"-DBSCTL_{define}" for define in defines)]
    command += [folder / "bsctl.c", folder / "desktop.c", "-lm", "-o"]
    name = "-".join([folder.name, *defines])
    return compiled(name, lambda binary: subprocess.run([*command, binary], check=True))


def released_binary(*defines, version=1):
    return desktop_binary(RELEASED.with_name(f"firmware-v{version}"), "-O0", defines)


def made(target):
    """Build a target of the Makefile as a user would, in the folder that bsctl writes for them."""

    def make(folder):
        write_template("firmware", folder)
        subprocess.run(["make", "--silent", "-C", folder, target, "CONFIG=-Werror"], check=True)

    needs(shutil.which("make"), "make is not installed")
    return compiled(f"template-{target}", make) / target


@contextmanager
def on_a_terminal(binary, device):
    import tty

    ours, theirs = os.openpty()
    tty.setraw(theirs)
    environment = {"ASAN_OPTIONS": "detect_leaks=0"}
    with subprocess.Popen(binary, stdin=ours, stdout=ours, env=environment) as process:
        try:
            yield device.with_ports([os.ttyname(theirs)])
            assert process.poll() is None
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)


def patient(array):
    """Keep a busy machine from causing retries, whose bytes a test would count."""
    array._link._timeout_s = 30
    return array


def released(device, radio=None, version=1):
    return on_a_terminal(released_binary(version=version), device)


@contextmanager
def qemu(device, radio=None):
    for tool in ("arm-none-eabi-gcc", "qemu-system-arm"):
        needs(shutil.which(tool), f"{tool} is not installed")
    board = "qemu-system-arm -M mps2-an386 -display none -monitor none -serial pty -kernel"
    command = [*board.split(), made("cortex_m.elf")]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            port = next(found[0] for line in process.stdout if (found := re.search(r"/\S+", line)))
            # QEMU looks for a host only once a second, so the port is held open between hosts.
            held = os.open(port, os.O_RDWR | os.O_NOCTTY)
            try:
                yield device.with_ports([port])
            finally:
                os.close(held)
            assert process.poll() is None
        finally:
            process.kill()


# QEMU's UART is far slower than a real one. The baud rate only sets the host's deadlines here.
IN_QEMU = profile("serial-32x32-mcu", options={"baud": 38_400, "timeout_ms": 200})
RIGS = {
    "firmware-released": (profile("serial-32x32"), released),
    "firmware-released-2": (profile("serial-32x32"), partial(released, version=2)),
    "firmware-cortex-m": (IN_QEMU, qemu),
}


def check_the_loop(device, port, probes, episodes=30):
    """The example ports hear one path, which a perfect beam receives at 32,767."""
    summary = bsctl.run(
        profile=device, port=port, probes=probes, episodes=episodes, period_ms=0, out="run"
    )
    run = load_record("run")
    assert summary.failed_episodes == 0
    assert np.median(run["power_db"]) > 20 * np.log10(32_767) - 0.2
    assert np.median(run["azimuth_deg"]) == pytest.approx(60, abs=0.5)
    return summary
