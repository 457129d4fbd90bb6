"""Every sh and python block of the manual runs as written, in order, page by page."""

import pytest

from tests.docs.blocks import PAGES, Session, blocks_of
from tests.support import ROOT


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_on_a_page_run(page, bsctl):
    with Session(bsctl) as session:
        for block in blocks_of(page):
            session.run(block, f"{page.relative_to(ROOT)}, line {block.line}")
