"""bsctl report"""

from pathlib import Path
from typing import Annotated

from typer import Option

from bsctl._support.output import replacing, require_new
from bsctl.cli.options import RecordFolder
from bsctl.records.reader import open_record


def report(
    folder: RecordFolder,
    out: Annotated[Path | None, Option(metavar="FILE", show_default="DIR/report.html")] = None,
    picture: Annotated[
        Path | None, Option(metavar="FILE", help="Also save the site's figure: PNG, PDF or SVG.")
    ] = None,
) -> None:
    """Write a record as one HTML page. The run may still be going."""
    from bsctl.reports import figures
    from bsctl.reports.plots import save
    from bsctl.reports.report import report as page_of

    for file in filter(None, (out, picture)):
        require_new(file)
    with open_record(folder) as record:
        page = page_of(record)
        if picture and (figure := figures.codebook(record)):
            save(figure, picture)
    out = out or record.folder / "report.html"
    with replacing(out) as stream:
        stream.write(page.encode(errors="replace"))
    print(out)
