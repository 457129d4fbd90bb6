"""bsctl report"""

from pathlib import Path
from typing import Annotated

from typer import Option

from bsctl._support.text import printable
from bsctl.cli.options import RecordFolder


def report(
    folder: RecordFolder,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", show_default="DIR/report.html", help="Write the page to this file."),
    ] = None,
    picture: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Also save the figure of the learned site, as PNG, PDF or SVG."
        ),
    ] = None,
) -> None:
    """Write the record of a run as one HTML page. The run may still be going.

    bsctl report first --picture site.png
    """
    from bsctl.api.report import write_report

    print(printable(str(write_report(folder, out, picture))))
