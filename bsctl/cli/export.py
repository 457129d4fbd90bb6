"""bsctl export"""

from pathlib import Path
from typing import Annotated

from typer import Option

from bsctl.cli.options import RecordFolder
from bsctl.records.export import export as write_files
from bsctl.records.reader import open_record


def export(
    folder: RecordFolder,
    out: Annotated[Path | None, Option(metavar="DIR", show_default="DIR/export")] = None,
    episode: Annotated[
        int | None, Option(min=0, help="Whose codebook to write.", show_default="the last")
    ] = None,
) -> None:
    """Write a record as CSV, NPZ and MATLAB files, and a codebook's codes in wiring order."""
    with open_record(folder) as record:
        print(*write_files(record, out, episode), sep="\n")
