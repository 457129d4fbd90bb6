"""bsctl evaluate"""

from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from typing import Any

from bsctl._support.text import printable
from bsctl.cli.options import taking
from bsctl.cli.terminal import print_table, progress
from bsctl.evaluation.options import EVALUATE_OPTIONS


@taking(EVALUATE_OPTIONS.values())
def evaluate(**options: Any) -> None:
    """Compare methods on simulated users, and write a table and figures.

    Every combination of the conditions is run, and is scored by its loss: the dB by which its
    beams fall short of those of perfect knowledge.

    bsctl evaluate --methods regularized,adaptive --probes 12,25 --episodes 500
    """
    from bsctl.api.evaluate import evaluate as compare

    with ExitStack() as stack:

        @cache
        def bar(total: int) -> Callable[[int], None]:
            return stack.enter_context(progress("Cases", total))

        found = compare(**options, on_progress=lambda done, total: bar(total)(done))
    for table in found.tables:
        print_table(*table)
        print()
    scored = f"The last {found.scored:,} of {found.episodes:,} episodes were scored."
    print(printable(f"{scored} Results: {found.folder}"))
