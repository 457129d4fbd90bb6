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
            metavar="FILE.py:Class",
            help="If the run used a method of your own, name it again here. bsctl never runs "
            "code that only a record names.",
        ),
    ] = None,
) -> None:
    """Feed a run's measurements through the loop again, and check that it decides the same.

    bsctl replay first
    """
    from bsctl.api.records import replay_record

    episodes = replay_record(folder, method, progress)
    print(f"All {episodes:,} episodes gave the same probes and beams.")
