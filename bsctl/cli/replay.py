"""bsctl replay"""

from typing import Annotated

from typer import Option

from bsctl.cli.options import RecordFolder
from bsctl.cli.terminal import progress


def replay(
    folder: RecordFolder,
    method: Annotated[
        str | None,
        Option(
            metavar="FILE.py:CLASS",
            help="If the run used a method of your own, name it again here. bsctl never runs "
            "code that only a record names.",
        ),
    ] = None,
) -> None:
    """Feed a record through the loop again, and check that every probe and beam is the same.

    bsctl replay runs/first
    """
    from bsctl.api.records import replay_record

    episodes = replay_record(folder, method, progress)
    print(f"All {episodes:,} episodes gave the same probes and beams.")
