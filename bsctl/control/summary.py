"""What a run comes to: the values that `bsctl run --json` prints."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class StageSummary:
    """How long one stage of an episode took, and how often it took longer than its budget."""

    median_ms: float | None
    p99_ms: float | None
    budget_ms: float
    overruns: int


@dataclass(frozen=True)
class PeriodSummary:
    """How the episodes at one period kept it. Older records do not say what an earlier one was."""

    period_ms: float | None
    episodes: int
    deadline_misses: int
    episodes_cut_short: int
    codebooks: int
    late_codebooks: int


@dataclass(frozen=True)
class Summary:
    """The result of a run. Its attributes are the keys of `bsctl run --json`.

    docs/reference/options.md explains each. Figures that begin with `overall` cover every completed
    episode, those with `early` over the first `early_episodes`, and `mean_loss_db` and
    `mean_power_db` over the last `late_episodes`. What is not known is None.
    """

    episodes: int
    failed_episodes: int
    deadline_misses: int
    skipped_slots: int
    recovered_faults: int
    overall_mean_loss_db: float | None
    overall_median_loss_db: float | None
    overall_p95_loss_db: float | None
    overall_mean_power_db: float | None
    overall_median_power_db: float | None
    overall_p5_power_db: float | None
    early_episodes: int
    late_episodes: int
    early_loss_db: float | None
    mean_loss_db: float | None
    early_power_db: float | None
    mean_power_db: float | None
    early_probes_per_episode: float | None
    late_probes_per_episode: float | None
    beam_shortfall_db: float | None
    probes_per_episode: float | None
    rounds_per_episode: float | None
    episodes_cut_short: int
    ambiguous_episodes: int
    silent_episodes: int
    codebooks: int
    late_codebooks: int
    wire_bytes_per_episode: float | None
    stages: dict[str, StageSummary]
    tracked_episodes: int
    searches: dict[str, int]
    episodes_with_position: int
    # A tally knows only episodes. `reports.describe.summary_of` fills in the rest.
    periods: list[PeriodSummary] = field(default_factory=list)
    simulated: bool | None = None
    taps: bool | None = None
    wideband: bool | None = None
    coherence: str | None = None
    array_model: str | None = None
    array_fit: float | None = None
    dead_elements: list[list[int]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    record: str | None = None
