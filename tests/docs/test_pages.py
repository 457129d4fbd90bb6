"""Every sh and python block of the manual runs as written, in order, page by page."""

from contextlib import contextmanager
from pathlib import Path

import pytest

from bsctl.records import load_record
from bsctl.simulation.emulation import serve
from bsctl.simulation.users import own_users
from bsctl_drivers.emulation.lines import Line
from tests.docs.blocks import PAGES, Session, blocks_of, commands_of
from tests.support import ROOT

TUTORIAL = ROOT / "docs/tutorial.md"
# The only commands that a page may show without running them, and what each would need.
NOT_RUN = {
    "bsctl trace scene.yaml": "Sionna RT, and minutes",
    "bsctl evaluate --paper": "many minutes",
    "bsctl check --profile bench.yaml --port /dev/": "a real device",
    "bsctl run --profile bench.yaml --port /dev/": "a real device",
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


def run_page(page, bsctl):
    with Session(bsctl) as session:
        for block in blocks_of(page):
            session.run(block, f"{page.relative_to(ROOT)}, line {block.line}")


@pytest.mark.usefixtures("quick_emulators")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page != TUTORIAL],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_the_examples_on_a_page_run(page, bsctl):
    run_page(page, bsctl)


@pytest.mark.usefixtures("quick_emulators")
def test_the_tutorial_tracks_its_receiver_with_a_calibration_and_with_a_measured_table(bsctl):
    run_page(TUTORIAL, bsctl)
    assert "<h2>Users</h2>" in Path("walk/report.html").read_text(encoding="utf-8")
    for folder, model, ends in ("walk", "grid", (60, 120)), ("second", "steering table", (77, 103)):
        run = load_record(folder)
        assert run["array_model"] == model
        assert run["tracked"].mean() > 0.95
        assert run["loss_db"].mean() < 0.3
        assert run["azimuth_deg"][[0, -1]] == pytest.approx(ends, abs=3)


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
