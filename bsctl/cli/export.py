"""bsctl export"""

from pathlib import Path
from typing import Annotated

from typer import Option

from bsctl._support.text import printable
from bsctl.cli.options import RecordFolder


def export(
    folder: RecordFolder,
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="Write the files into this folder. Nothing in it is overwritten.",
            show_default="export/ in the record's folder, which is refreshed",
        ),
    ] = None,
    episode: Annotated[
        int | None,
        Option(
            metavar="N",
            help="Write the codebook that was in effect at this episode.",
            show_default="the last",
        ),
    ] = None,
) -> None:
    """Write a record as CSV, NPZ and MATLAB files, and a codebook's codes in wiring order.

    bsctl export runs/first --out tables
    """
    from bsctl.api.records import export_record

    for file in export_record(folder, out, episode):
        print(printable(str(file)).replace("\n", "?"))
