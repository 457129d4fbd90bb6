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
            show_default="export/ in the record's folder, whose files are replaced",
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
    """Write the record of a run as CSV, NPZ and MATLAB files.

    It also writes the phase codes of one codebook's probes, in the order in which the device takes
    them, for use in your own firmware.

    bsctl export first --out tables
    """
    from bsctl.api.records import export_record

    for file in export_record(folder, out, episode):
        print(printable(str(file)).replace("\n", "?"))
