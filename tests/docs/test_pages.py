"""Every sh and python block of the manual runs as written, in order, page by page."""

from contextlib import contextmanager

import pytest

from bsctl.simulation.emulation import serve
from bsctl.simulation.users import own_users
from bsctl_drivers.emulation.lines import Line
from tests.docs.blocks import PAGES, Session, blocks_of, commands_of
from tests.support import ROOT

# The only commands that a page may show without running them, and what each would need.
NOT_RUN = {
    "bsctl trace scene.yaml": "Sionna RT, and minutes",
    "bsctl evaluate --paper": "many minutes",
    "bsctl check --profile bench.yaml --port /dev/": "a real device",
    "bsctl run --profile my-array.yaml --port /dev/": "the port that QEMU prints",
}


@pytest.fixture
def quick_emulators(monkeypatch):
    """Serve `--emulate` from threads, which answer without waiting for the wire's time.

    test_notebook.py and the drivers' tests use the emulators' own process and their timing.
    """

    @contextmanager
    def emulated(profile, source, emulation):
        channels = own_users(profile) or source.load(profile.array.geometry)
        with serve(profile, channels, emulation) as ports:
            yield profile.with_ports(ports)

    monkeypatch.setattr("bsctl.api.connect.emulated", emulated)
    monkeypatch.setattr(Line, "wait_until", lambda line, moment: None)


@pytest.mark.usefixtures("quick_emulators")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_examples_on_a_page_run(page, bsctl):
    with Session(bsctl) as session:
        for block in blocks_of(page):
            session.run(block, f"{page.relative_to(ROOT)}, line {block.line}")


def test_no_command_that_could_run_stands_in_a_block_that_is_not_run():
    shown = [
        command.removeprefix("$ ").removeprefix("tools/")
        for page in PAGES
        for block in blocks_of(page)
        if block.language not in ("sh", "python")
        for command in commands_of(block.text)
    ]
    commands = [line for line in shown if line.startswith("bsctl ")]
    assert commands
    assert [line for line in commands if not line.startswith(tuple(NOT_RUN))] == []
