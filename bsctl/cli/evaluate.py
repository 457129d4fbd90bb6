"""bsctl evaluate"""

import zlib
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Option

from bsctl._support.output import require_writable, write_csv
from bsctl.cli import options as shared
from bsctl.cli.connect import load_channels, source_of
from bsctl.cli.terminal import print_table, progress, say
from bsctl.errors import InputError
from bsctl.evaluation import paper as published
from bsctl.evaluation.cells import Cell, Site
from bsctl.evaluation.runner import Results, run_cells
from bsctl.evaluation.scores import Scores, pooled, to_match_sweep, write_scores
from bsctl.hardware.registry import load_profile
from bsctl.methods.base import Feedback

Value = TypeVar("Value")
_GRID = "Grid (repeat an option, or separate values with commas)"
_METHODS, _PROBES = "uniform,regularized,adaptive", "12,16,25,40"
_HEADER = (
    "method",
    "probes",
    "bits",
    "SNR",
    "mean loss in dB",
    "median",
    "95th",
    "to match a sweep",
)
_MOST_EPISODES = 10_000


def _axis(default: str, *names: str) -> Any:
    return Option(*names, metavar="LIST", show_default=default, rich_help_panel=_GRID)


def evaluate(
    methods: Annotated[list[str] | None, _axis(_METHODS, "--method", "--methods")] = None,
    probes: Annotated[list[str] | None, _axis(_PROBES, "--probes")] = None,
    bits: Annotated[list[str] | None, _axis("the profile's", "--bits")] = None,
    snr_db: Annotated[list[str] | None, _axis("the profile's", "--snr-db")] = None,
    seeds: Annotated[int, Option(min=1, max=1000, help="How many, from seed 0.")] = 3,
    feedback: Annotated[Feedback | None, Option(show_default="the profile's")] = None,
    episodes: Annotated[
        int | None, Option(min=2, max=10**7, show_default=f"one a channel, up to {_MOST_EPISODES}")
    ] = None,
    paper: Annotated[bool, Option("--paper", help="Make the paper's table and figures.")] = False,
    profile: Annotated[
        str,
        Option(metavar="NAME|FILE", help="Whose shape and spacing to take; the array is ideal."),
    ] = shared.DEFAULT_PROFILE,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Finished cells stay here.", show_default="under results/"),
    ] = None,
    workers: Annotated[int | None, Option(min=1, max=1024, show_default="every core")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Of a Dask cluster.")] = None,
    channels: shared.ChannelFiles = None,
    transmitter: shared.Transmitter = None,
    carrier_hz: shared.CarrierHz = None,
    bearing: shared.Bearing = 90,
    tilt: shared.Tilt = 0,
    shuffle: shared.Shuffle = False,
) -> None:
    """Compare methods on a site: a table, a CSV file and figures."""
    device = load_profile(profile)
    geometry = device.array.geometry
    if paper and (methods or probes or bits or snr_db or feedback):
        raise InputError(
            "--paper sets its own methods, probes, bits, SNR and feedback. Leave them out."
        )
    grid = product(
        [*_values("--method", methods or [_METHODS], str), "exhaustive"],
        _values("--probes", probes or [_PROBES], int),
        _values("--bits", bits or [str(device.array.bits)], int),
        _values("--snr-db", snr_db or [str(device.simulation.snr_db)], _decibels),
    )
    feedback = feedback or device.receiver.feedback
    cells = [
        Cell(
            method, geometry.elements if method == "exhaustive" else m, b, snr, feedback, seed=seed
        )
        for method, m, b, snr in grid
        for seed in range(seeds)
    ]
    cells = published.cells(geometry.elements, seeds) if paper else list(dict.fromkeys(cells))

    source = source_of(channels, transmitter, carrier_hz, bearing, tilt, 0 if shuffle else None)
    _, loaded = load_channels(source, device)
    site = Site.of(loaded, geometry, episodes or max(min(len(loaded), _MOST_EPISODES), 2))
    for cell in dict.fromkeys(replace(cell, seed=0) for cell in cells):
        site.aligner(cell)  # refuse a bad cell now, and compile once for all workers
    out = out or Path("results", _name(paper, site, cells))
    require_writable(out / "results.csv")
    try:
        with progress("Cells", len(cells)) as show:
            results = run_cells(site, cells, out / "cells", show, workers, scheduler)
    except KeyboardInterrupt:
        say(f"Interrupted. Finished cells are kept in {out}; the same command goes on from them.")
        raise
    _present(site, results, out, paper)


def _present(site: Site, results: Results, out: Path, paper: bool) -> None:
    from bsctl.reports import evaluation_figures as figures
    from bsctl.reports import paper_figures
    from bsctl.reports.plots import save

    scores = pooled(results)
    write_scores(scores, out / "results.csv")
    if paper:
        table = published.table(scores)
        write_csv(out / "table.csv", published.TABLE_HEADER, table)
        print_table(published.TABLE_HEADER, table)
        print()
        print_table(published.CLAIMS_HEADER, published.claims(scores, site.geometry.elements))
        drawn = paper_figures.figures(site, results, scores)
    else:
        print_table(_HEADER, _rows(scores))
        drawn = {"loss": figures.loss_figure(scores)}
    for name, figure in drawn.items():
        save(figure, out / f"{name}.png")
    print(f"\nThe last {site.scored:,} of {site.episodes:,} episodes were scored. Results: {out}")


def _rows(scores: Scores) -> list[tuple[str, ...]]:
    return [
        (
            *(cell.method, str(cell.probes), str(cell.bits), f"{cell.snr_db:g}"),
            f"{score.mean_loss_db:.2f} ± {score.interval_db:.2f}",
            *(
                f"{score.median_loss_db:.2f}",
                f"{score.p95_loss_db:.2f}",
                to_match_sweep(scores, cell),
            ),
        )
        for cell, score in scores.items()
    ]


def _name(paper: bool, site: Site, cells: list[Cell]) -> str:
    """Name a folder after the experiment, so that another one never overwrites it."""
    digest = zlib.crc32(f"{site.fingerprint}{cells}".encode())
    return f"{'paper' if paper else 'grid'}-{digest:08x}"


def _values(option: str, given: list[str], parse: Callable[[str], Value]) -> list[Value]:
    try:
        return [parse(part.strip()) for text in given for part in text.split(",")]
    except ValueError as error:
        raise InputError(f"{option} {','.join(given)}: {error}.") from None


def _decibels(text: str) -> float:
    if not -50 <= (value := float(text)) <= 100:
        raise ValueError("expected -50 to 100 dB")
    return value
