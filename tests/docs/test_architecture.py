import re

from tests.support import ROOT


def test_the_page_names_every_folder_and_no_file_that_is_gone():
    page = (ROOT / "docs/developers/architecture.md").read_text(encoding="utf-8")
    named = set(re.findall(r"`([\w/]+(?:/|\.py))`", page))
    assert [n for n in named if not ((ROOT / "bsctl" / n).exists() or (ROOT / n).exists())] == []
    assert {f"{file.parent.name}/" for file in ROOT.glob("bsctl/*/__init__.py")} <= named
