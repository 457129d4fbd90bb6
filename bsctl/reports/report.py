"""A record as one HTML page that needs no other file and runs no script."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

from matplotlib.figure import Figure

from bsctl.records.reader import Record
from bsctl.reports import figures
from bsctl.reports.describe import STAGE_HEADER, headlines, stage_rows
from bsctl.reports.plots import png

_MOST_FAULTS = 50


def report(record: Record) -> str:
    settings, numbers, summary = record.settings, record.numbers(), record.tally().summary()
    completed = not numbers["failed"].all()
    page = Template(files("bsctl.reports").joinpath("report.html").read_text("utf-8"))
    return page.substitute(
        title=escape(f"{settings.profile.name}: {record.folder.absolute().name}"),
        origin=escape(f"Recorded {record.created} by bsctl {record.package_version}."),
        headlines=_table((), headlines(summary, settings)),
        learning=_image(figures.learning(numbers) if completed else None, "The learning curve"),
        codebook=_image(figures.codebook(record), "The prior, mask, pattern and base matrix"),
        latency=_image(
            figures.latency(numbers, settings.profile.loop) if completed else None, "Latency"
        ),
        stages=_table(STAGE_HEADER, stage_rows(summary)),
        faults=_faults(record),
        settings=_table((), _flat(settings.model_dump(mode="json"))),
    )


def _image(figure: Figure | None, description: str) -> str:
    if figure is None:
        return "<p>Nothing to show yet.</p>"
    data = base64.b64encode(png(figure)).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """All text from a record reaches the page through here, escaped."""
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
