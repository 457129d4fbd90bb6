"""Writing a record's report."""

import logging
from pathlib import Path

from bsctl._support.output import replacing, require_distinct, require_new, without_link
from bsctl.records.reader import open_record
from bsctl.reports import array_figures, book, figures, plots
from bsctl.reports.report import report

_log = logging.getLogger(__name__)


def write_report(folder: Path, out: Path | None = None, picture: Path | None = None) -> Path:
    """Write the record in `folder` as one HTML page, and return that file.

    `picture` gets the figure of the site and the codebook, or else the learning curve.

    Raises:
        InputError: If the record cannot be read, or `out` or `picture` exists.
    """
    require_distinct({"the report": out or folder / "report.html", "--picture": picture})
    for file in filter(None, (out, picture)):
        require_new(file)
    with open_record(folder) as record:
        page = report(record)
        if picture:
            done = figures.completed(record.numbers())
            figure = book.probed(record) or array_figures.codebook(record)
            if figure := figure or figures.learning(done, record.settings):
                plots.save(figure, picture)
            else:
                _log.warning("%s was not written, since the record has nothing to draw.", picture)
    out = out or without_link(record.folder / "report.html")
    with replacing(out) as stream:
        stream.write(page.encode(errors="replace"))
    return out
