"""bsctl replay"""

from importlib.metadata import version

from bsctl.cli.options import RecordFolder
from bsctl.cli.terminal import progress, say
from bsctl.records import replay as playback
from bsctl.records.reader import open_record


def replay(folder: RecordFolder) -> None:
    """Feed a record through the loop again, and check that every probe and beam is the same."""
    with open_record(folder) as record, progress("Episodes", record.episodes) as show:
        if record.package_version != version("bsctl"):
            say(f"This was recorded by bsctl {record.package_version}, whose method may differ.")
        playback.replay(record, show)
    print(f"All {record.episodes:,} episodes gave the same probes and beams.")
