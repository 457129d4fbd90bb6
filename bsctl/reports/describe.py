"""A run's summary in words, for the terminal and the report alike."""

from bsctl.control.settings import RunSettings
from bsctl.control.tally import Summary

STAGE_HEADER = ("stage", "median", "99th percentile", "budget", "overruns")


def headlines(summary: Summary, settings: RunSettings) -> list[tuple[str, str]]:
    profile = settings.profile
    faults = f"{summary.failed_episodes:,} failed; {summary.recovered_faults:,} faults overcome"
    lines = [("Episodes", f"{summary.episodes:,} of {settings.method} on {profile.name}; {faults}")]
    early, late = f"the first {summary.early_episodes:,}", f"the last {summary.late_episodes:,}"
    for name, before, after in (
        ("Loss", summary.early_loss_db, summary.mean_loss_db),
        ("Received power", summary.early_power_db, summary.mean_power_db),
    ):
        if before is not None and after is not None:
            lines.append((name, f"{before:.2f} dB over {early}; {after:.2f} dB over {late}"))
            break
    if probes := summary.probes_per_episode:
        beams = profile.array.geometry.elements
        saved = f"{1 - probes / beams:.1%} fewer than a sweep of {beams:,} beams"
        lines.append(("Probes", f"{probes:.4g} an episode, {saved}"))
    if profile.loop.period_ms:
        missed = f"{summary.deadline_misses:,} missed at {profile.loop.period_ms:g} ms"
        lines.append(("Deadlines", f"{missed}; {summary.skipped_slots:,} slots skipped"))
    if summary.wire_bytes_per_episode is not None:
        lines.append(("Wire", f"{summary.wire_bytes_per_episode:,.0f} bytes an episode"))
    return lines


def stage_rows(summary: Summary) -> list[tuple[str, ...]]:
    return [
        (
            name,
            *map(_ms, (stage.median_ms, stage.p99_ms)),
            f"{stage.budget_ms:g} ms",
            f"{stage.overruns:,}",
        )
        for name, stage in summary.stages.items()
    ]


def _ms(value: float | None) -> str:
    return "" if value is None else f"{value:.3f} ms"
