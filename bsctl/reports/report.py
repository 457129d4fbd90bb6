"""A record as one HTML page that needs no other file and runs no script."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from bsctl.records.reader import Record
from bsctl.reports import array_figures, book, figures, users
from bsctl.reports.describe import (
    STAGE_HEADER,
    bench_name,
    headlines,
    loss_name,
    stage_rows,
    summary_of,
)
from bsctl.reports.plots import png

_MOST_FAULTS = 50


class Section(NamedTuple):
    """A part of the page. It is left out if it has no figure. Its `table` begins with a header."""

    heading: str
    caption: str
    figure: Figure | None
    table: Sequence[Sequence[Any]] = ()


def sections(record: Record) -> list[Section]:
    """Return the parts of the page that hold a figure, in order."""
    profile, done = record.settings.profile, figures.completed(record.numbers() | record.texts())
    followed = users.named(done)
    found = [
        Section(
            "Learning",
            "A loss is counted against the best stored beam."
            if profile.array.beams
            else "Angles are in the array's own axes: broadside is azimuth 90°, elevation 0°. A "
            "direction is ambiguous if another would look the same to this array.",
            figures.learning(done, record.settings),
        ),
        Section(
            "Stored beams",
            f"Each square is a probe in one of the last {book.LAST_EPISODES} episodes. A full "
            "column is a sweep, from which the beams are learned.",
            book.probed(record),
        ),
        Section(
            "Users",
            f"These are the last {len(followed['user']):,} episodes. A user is tracked if it is "
            "followed from its last episode, and is otherwise searched for. The table names the "
            f"figure's users, up to {users.MOST_LISTED} of them.",
            users.figure(followed, profile.array.shape),
            list(users.rows(followed, loss_name(record.settings.scores_band))),
        ),
        Section(
            "Probes and rounds",
            "A round is a set of probes that are sent together. The last measurement of the "
            "chosen beam does not count as a probe, unless it is a stored beam that a round "
            "asked for.",
            figures.effort(done),
        ),
        Section(
            "Delays and distances",
            "A tap is one delay bin of the receiver. A user has a distance only if it is near "
            "enough for its wave to be curved across the array.",
            figures.paths(done, *record.arrivals(), profile.array.carrier_hz),
        ),
        Section(
            "The array",
            "This is what each element was found to add to the signal. It includes any "
            "calibration, but not the feed's own wave.",
            array_figures.gains(record.array_status(), profile.array),
        ),
        Section(
            "The site and the last codebook",
            "A codebook is the set of probes. Where a method has them, the prior is where users "
            "are expected, and the mask is where the probes are meant to send their power.",
            array_figures.codebook(record),
        ),
        Section(
            "Latency",
            "The red line is the stage's budget.",
            figures.latency(done, profile.loop),
        ),
    ]
    return [section for section in found if section.figure]


def report(record: Record) -> str:
    """Return the page."""
    settings = record.settings
    summary = summary_of(record.tally(), settings, record.array_status())
    origin = f"Recorded {record.created} by bsctl {record.package_version}."
    if settings.profile.simulation.sweeps:
        origin += " Measured sweeps were played from a file."
    elif settings.is_simulated:
        origin += " The channels were simulated, and no real device was measured."
    page = Template(files("bsctl.reports").joinpath("report.html").read_text("utf-8"))
    return page.substitute(
        title=escape(f"{bench_name(settings)}: {record.folder.absolute().name}"),
        origin=escape(origin),
        warnings="".join(f'<p class="warning">{escape(text)}</p>\n' for text in summary.warnings),
        headlines=_table((), headlines(summary, settings)),
        sections="".join(map(_section, sections(record))),
        stages=_table(STAGE_HEADER, stage_rows(summary)),
        faults=_faults(record),
        settings=_table((), _flat(settings.model_dump(mode="json"))),
    )


def _section(section: Section) -> str:
    assert section.figure is not None
    titles = "; ".join(filter(None, (panel.get_title() for panel in section.figure.axes)))
    data = base64.b64encode(png(section.figure)).decode()
    image = f'<img alt="{escape(titles)}" src="data:image/png;base64,{data}">'
    table = _table(section.table[0], section.table[1:]) if section.table else ""
    return f"<h2>{section.heading}</h2>\n<p>{escape(section.caption)}</p>\n{image}\n{table}"


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a table whose cells are escaped, so that a record's text stays text."""
    lines = ["".join(f"<th>{escape(name)}</th>" for name in header)] if header else []
    lines += ["".join(f"<td>{escape(str(cell))}</td>" for cell in row) for row in rows]
    return "<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def _faults(record: Record) -> str:
    seen: dict[tuple[str, str], list[int]] = {}
    for episode, failure, overcome in record.faults():
        for kind in [(failure, "failed")] * bool(failure) + [(f, "overcome") for f in overcome]:
            seen.setdefault((str(kind[0]), kind[1]), []).append(episode)
    if not seen:
        return "<p>None.</p>"
    commonest = sorted(seen.items(), key=lambda item: -len(item[1]))
    rows = [(*kind, len(at), at[0], at[-1]) for kind, at in commonest[:_MOST_FAULTS]]
    more = f"<p>And {len(seen) - len(rows)} rarer kinds.</p>" if len(seen) > len(rows) else ""
    return _table(("fault", "result", "times", "first episode", "last episode"), rows) + more


def _flat(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None and value != []:
            yield prefix + key, ", ".join(map(str, value)) if isinstance(value, list) else value
