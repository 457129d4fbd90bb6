"""Comparing methods on a simulated site."""

import logging
import os
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, Literal

from bsctl._support.options import flag
from bsctl._support.output import require_writable, write_csv
from bsctl._support.types import Shape
from bsctl.api import evaluate_book
from bsctl.api.channels import load_channels, site_advice
from bsctl.api.run.options import is_wideband, profile_of, source_of
from bsctl.channels.source import Source
from bsctl.control.options import RunOptions
from bsctl.control.visits import visit_advice
from bsctl.errors import InputError
from bsctl.evaluation import paper as published
from bsctl.evaluation.book import BookSite
from bsctl.evaluation.cache import AnySites, CaseCache, Sites, site_digest
from bsctl.evaluation.cases import Case, Site, SiteKey
from bsctl.evaluation.grid import Grid, labels_for, most_varied
from bsctl.evaluation.options import AS_IN_RUN, EvaluateOptions
from bsctl.evaluation.runner import Results, run_cases
from bsctl.evaluation.scores import Row, histories, pooled, rows_of
from bsctl.hardware.profile import Profile
from bsctl.models.values import Feedback
from bsctl.reports.evaluation_table import Table, grid_table
from bsctl.simulation.users import with_receiver
from bsctl.simulation.window import window_warning

FileName = str | os.PathLike[str]

_CONDITIONS = (
    "methods", "probes", "most_probes", "shortfall_db", "taps", "bits", "snr_db", "shape",
    "feedback", "wideband", "track", "positions", "gps_error_m", "over_episodes",
)  # fmt: skip
_MOST_EPISODES = 10_000  # by default
_ONE_RECEIVER_EPISODES = 2000  # the least by default, where the profile moves or holds a receiver
_log = logging.getLogger(__name__)


class Evaluation(list[Row]):
    """The rows of `results.csv`, as dictionaries.

    Attributes:
        folder: Where the table and the figures were written.
        episodes: How many each case played.
        scored: How many of the last episodes were scored.
        tables: What `bsctl evaluate` prints.
    """

    def __init__(
        self, rows: list[Row], folder: Path, site: Site | BookSite, tables: list[Table]
    ) -> None:
        super().__init__(rows)
        self.folder, self.tables = folder, tables
        self.episodes, self.scored = site.episodes, site.scored


def evaluate(
    methods: str | type | Iterable[str | type] | None = None,
    probes: int | str | Iterable[int | str] | None = None,
    *,
    most_probes: int | None = None,
    shortfall_db: float | str | Iterable[float | str] | None = None,
    taps: bool | Iterable[bool] | None = None,
    wideband: bool | None = None,
    track: bool = False,
    positions: bool = False,
    bits: int | str | Iterable[int | str] | None = None,
    snr_db: float | str | Iterable[float | str] | None = None,
    shape: Shape | str | Iterable[Shape | str] | None = None,
    seeds: int = 3,
    feedback: Feedback | None = None,
    episodes: int | None = None,
    over_episodes: bool = False,
    labels: Mapping[Any, str] | str | Sequence[str] | None = None,
    paper: bool = False,
    profile: FileName | Profile = "sim-32x32",
    out: FileName | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    channels: FileName | Sequence[FileName] | None = None,
    sweeps: FileName | None = None,
    sweeps_unit: Literal["db", "linear"] | None = None,
    transmitter: int | None = None,
    carrier_hz: float | None = None,
    bearing: float | Literal["auto"] = 90,
    tilt: float = 0,
    shuffle: bool = False,
    snr_per_user: bool = False,
    receiver_at: str | Sequence[float] | None = None,
    move_to: str | Sequence[float] | None = None,
    speed_m_per_s: float | str | Iterable[float | str] | None = None,
    gps_error_m: float | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> Evaluation:
    """Compare methods on a simulated site, and write a table and figures to a folder.

    The keywords are the options of `bsctl evaluate`: see docs/guides/evaluate.md. `methods`,
    `probes`, `shortfall_db`, `taps`, `bits`, `snr_db`, `shape` and `speed_m_per_s` each take one
    value or a list, and every combination is run. A method is a name, `FILE.py:Class`,
    `module:Class` or a class, and `labels` maps methods to what the table and figures call them.
    `on_progress` is called with the number of finished cases and the number of all.

    Returns:
        One row for each combination, pooled over the seeds.

    Raises:
        InputError: If an argument or a file cannot be used. Nothing has been run.
        MethodError: If a user's own method fails. Finished cases are kept.
    """
    given = dict(locals())
    common = RunOptions.of({name: given[name] for name in AS_IN_RUN})
    device, implied = profile_of(common), dict[str, object]()
    if (common.track or common.uses_positions) and not device.array.beams:
        implied = {"methods": "adaptive", "probes": "auto", "taps": common.track}
    options = EvaluateOptions.of(implied | {k: v for k, v in given.items() if v is not None})
    set_twice = [
        name for name in _CONDITIONS if given[name] is not None and given[name] is not False
    ]
    if len(options.speed_m_per_s) > 1:
        set_twice.append("speed_m_per_s")
    if options.paper and set_twice:
        raise InputError(f"--paper sets its own conditions. Leave out {flag(set_twice[0])}.")
    if options.paper and options.speed_m_per_s:  # the paper's cases take the profile's speed
        device = with_receiver(device, None, None, *options.speed_m_per_s)
        options = replace(options, speed_m_per_s=())
    sites: AnySites
    if device.array.beams:
        sites, cases = evaluate_book.planned(device, options, common, _MOST_EPISODES)
        x_axis = most_varied(options, ("probes", "speed_m_per_s"))
    else:
        band = is_wideband(common, device.on_simulator(), any(options.taps))
        grid = Grid.of(device, options, common, band)
        plan, x_axis = published.cases if options.paper else grid.cases, grid.x_axis
        cases = plan(device.array.shape, options.seeds)
        sites = _sites(device, source_of(common), grid, options.episodes)
        for case in dict.fromkeys(replace(case, seed=0) for case in cases):
            sites[case.site].aligner(case)  # refuse a bad case now, and compile for all workers
    shown = labels_for(cases, options.labels)
    folder, results = _run(sites, cases, options, on_progress)
    return _written(results, sites, folder, options, x_axis, shown)


def _run(
    sites: AnySites,
    cases: list[Case],
    options: EvaluateOptions,
    on_progress: Callable[[int, int], None] | None,
) -> tuple[Path, Results]:
    """Run the cases that the evaluation's folder does not hold yet. Return it, and all results."""
    digests = {key: site_digest(site) for key, site in sites.items()}
    experiment = zlib.crc32(f"{digests}{cases}".encode())  # so that no other one is overwritten
    folder = options.out or Path(f"results/{'paper' if options.paper else 'grid'}-{experiment:08x}")
    require_writable(folder / "results.csv")

    def progress(done: int) -> None:
        if on_progress:
            on_progress(done, len(cases))

    try:
        cache = CaseCache(folder / "cases", digests)
        results = run_cases(sites, cases, cache, progress, options.workers, options.scheduler)
    except KeyboardInterrupt:
        _log.warning("Interrupted. The same command goes on from the cases kept in %s.", folder)
        raise
    return folder, results


def _sites(profile: Profile, source: Source, grid: Grid, episodes: int | None) -> Sites:
    """Load the channels for each shape and speed, and log what would make results misleading."""
    sites: dict[SiteKey, Site] = {}
    for shape, speed in product(grid.shapes, grid.speeds_m_per_s):
        device = with_receiver(profile, None, None, speed)
        device = device.changed("array", shape=shape) if shape else device
        if sites and not profile.simulation.receiver and not profile.simulation.steering:
            channels = source.load(device.array.geometry)  # without the same notes again
        else:
            source, channels = load_channels(source, device)
        least = _ONE_RECEIVER_EPISODES if profile.simulation.receiver else 2
        episodes = episodes or max(min(len(channels), _MOST_EPISODES), least)
        sites[shape, speed] = Site.of(channels, device, episodes)
    advice = site_advice(source, channels, min(grid.snrs_db), episodes)
    advice += visit_advice(channels, grid.track, grid.positions)
    for note in filter(None, [*advice, window_warning(channels, profile)]):
        _log.warning("%s", note)
    return sites


def _written(
    results: Results,
    sites: AnySites,
    folder: Path,
    options: EvaluateOptions,
    x_axis: str,
    labels: Mapping[str, str],
) -> Evaluation:
    """Write the tables and the figures."""
    from bsctl.reports import book, evaluation_figures, paper_figures, plots

    scores, site, kind = pooled(results), next(iter(sites.values())), None
    if isinstance(site, BookSite):
        kind = "measured" if site.profile.simulation.sweeps else "simulated"
        rows = book.rows(scores, labels, is_measured=kind == "measured")
        tables = [book.table(rows)]
    else:
        rows, tables = rows_of(scores, site.geometry.shape, labels), [grid_table(scores, labels)]
    write_csv(folder / "results.csv", list(rows[0]), (list(row.values()) for row in rows))
    if options.paper and isinstance(site, Site):
        tables = [
            Table(published.TABLE_HEADER, published.table(scores)),
            Table(published.CLAIMS_HEADER, published.claims(scores, site.geometry.elements)),
        ]
        write_csv(folder / "table.csv", *tables[0])
        figures = paper_figures.figures(site, results, scores, labels)
    else:
        comparison = evaluation_figures.Comparison(scores, labels, kind)
        figures = comparison.figures(x_axis, histories(results) if options.over_episodes else {})
    for name, figure in figures.items():
        for suffix in ("png", "pdf"):
            plots.save(figure, folder / f"{name}.{suffix}")
            figure.set_layout_engine("none")  # once is enough, and it is most of the work
    return Evaluation(rows, folder, site, tables)
