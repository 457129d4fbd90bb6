"""Each user's direction and power over time, in the summary, the report and the live view."""

import numpy as np
from rich.console import Console

from bsctl import Aligner
from bsctl.antenna.status import ArrayStatus
from bsctl.codebook.rounds import Beam
from bsctl.control.episode import Alignment, Episode
from bsctl.control.settings import RunSettings
from bsctl.control.tally import Facts, Tally
from bsctl.hardware.bench import Outcome
from bsctl.models.values import Decision
from bsctl.records.rows import rows_of
from bsctl.records.schema import EpisodeRow
from bsctl.reports import users
from bsctl.reports.dashboard import picture
from bsctl.reports.describe import headlines, summary_of
from bsctl.reports.live import _Progress
from bsctl.tracking.visits import Visit
from tests.support import profile

SETTINGS = RunSettings(profile=profile("sim-32x32", shape=(4, 4)), track=True)
NAMES = "[bold]van\x1b[2J\nwith a very long name", 7
SEARCHES = {0: "new user", 1: "new user", 41: "lost"}


def episodes():
    """Two users take turns. The first goes from 50° to 110°, and the second stays at 130°."""
    for number in range(62):
        turn, search = number % 2, SEARCHES.get(number)
        beam, azimuth = Beam(np.zeros((4, 4), np.uint8)), 130 if turn else 50 + number
        decision = Decision(beam, azimuth, -10, tracked=search is None, search=search)
        done = Alignment(decision, Outcome(20 if turn else 30, None))
        yield Episode(number, 0, visit=Visit(NAMES[turn], 1e9 + number / 10), alignment=done)


def tally():
    found = Tally(SETTINGS.profile.loop.budgets_ms)
    for episode in episodes():
        found.add(Facts.of(episode))
    return found


def test_the_summary_counts_the_searches_by_reason_and_says_what_was_found_out():
    status = ArrayStatus("grid", warning="It saturates.", coherence="Each round has its own phase.")
    summary = summary_of(tally(), SETTINGS, status)
    lines = dict(headlines(summary, SETTINGS))
    assert lines["Tracking"] == "59 tracked and 3 searched (new user: 2; lost: 1)"
    assert lines["Phase and timing"] == "Each round has its own phase."
    assert summary.warnings == ["It saturates."]


def test_the_live_view_draws_each_user_and_marks_the_searches_on_a_small_terminal():
    progress = _Progress(SETTINGS, Aligner((4, 4), probes=4).engine, tally(), on_terminal=True)
    for episode in episodes():
        progress.add(episode)
    console = Console(width=80, force_terminal=False)
    with console.capture() as shown:
        console.print(picture(progress.frame()))
    lines = [line.rstrip() for line in shown.get().splitlines()]
    assert len(lines) <= 23
    top, bottom = (line[:41].replace(" ", "") for line in (lines[1], lines[12]))
    assert (top, bottom) == ("130°│x" + "•" * 19 + "x" + "•" * 10, "50°│x•••")
    assert lines[-2:] == [
        "[bold]van?[2J… x" + "█" * 30 + " 30 dB",
        "7              x" + "▁" * 19 + "x" + "▁" * 10 + " 20 dB",
    ]


def test_the_report_draws_each_user_against_time_and_marks_the_searches():
    rows = [rows_of(episode, 0, False).episode for episode in episodes()]
    done = dict(zip(EpisodeRow._fields, map(np.array, zip(*rows, strict=True)), strict=True))
    done["search"] = np.array([SEARCHES.get(number, "") for number in range(62)])
    last = users.named(done | {"loss_db": np.full(62, np.nan)})
    azimuth, _, power = users.figure(last, (4, 4)).axes
    points, searches = azimuth.collections
    assert np.allclose(points.get_offsets()[::2], [(n / 10, 50 + n) for n in range(0, 62, 2)])
    assert len({tuple(colour) for colour in points.get_facecolors()}) == 2
    assert np.allclose(searches.get_offsets(), [(0, 50), (0.1, 130), (4.1, 130)])
    assert np.allclose(power.collections[1].get_offsets()[:, 1], [30, 20, 20])
    assert list(users.rows(last, "loss"))[2] == ("B", "7", 31, 29, 2, "0.0", "20.00 dB")
