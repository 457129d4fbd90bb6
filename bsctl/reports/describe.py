"""A run's summary in words, for the terminal and the report alike."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from bsctl.antenna.status import ArrayStatus
from bsctl.control.settings import RunSettings
from bsctl.control.summary import PeriodSummary, Summary
from bsctl.control.tally import Tally

STAGE_HEADER = ("stage", "median", "99th percentile", "budget", "overruns")
WEAK_BEAM_DB = 6  # a beam that is this far under its prediction is not explained by noise
_FEWEST_TO_JUDGE = 5  # episodes
_TROUBLING_SHARE = 0.1  # of the episodes or codebooks
_MOST_LISTED = 6  # dead elements
_LOSSES = {  # by `scores_band`
    True: "over the band",
    False: "at the carrier",
    None: "as emulated",
    "book": "against the best stored beam",
}


def summary_of(
    tally: Tally,
    settings: RunSettings,
    status: ArrayStatus | None = None,
    record: Path | None = None,
    advice: Sequence[str] = (),
) -> Summary:
    """Return a run's figures with its array model and every warning. `advice` is on its site."""
    summary = replace(
        tally.summary(),
        periods=tally.periods(settings.profile.loop.period_ms),
        simulated=settings.is_simulated,
        taps=settings.taps,
        wideband=settings.wideband,
        record=None if record is None else str(record),
    )
    warnings = [*advice, *_warnings(summary, settings, tally.weak_beams(WEAK_BEAM_DB))]
    if status is None:
        return replace(summary, warnings=warnings)
    return replace(
        summary,
        coherence=status.coherence,
        array_model=status.model,
        array_fit=None if status.fit is None else float(status.fit),
        dead_elements=[[int(row), int(column)] for row, column in status.dead],
        warnings=[*filter(None, [status.warning]), *warnings],
    )


def headlines(summary: Summary, settings: RunSettings) -> list[tuple[str, str]]:
    """Return the summary as rows of a label and a text. Its warnings are not among them."""
    return [
        ("Episodes", _episodes(summary, settings)),
        *_result(summary, settings),
        *_probes(summary, settings),
        *_users(summary, settings),
        *_array(summary, settings),
        *_pace(summary),
    ]


def stage_rows(summary: Summary) -> list[tuple[str, ...]]:
    return [
        (
            name,
            _milliseconds(stage.median_ms),
            _milliseconds(stage.p99_ms),
            f"{stage.budget_ms:g} ms",
            f"{stage.overruns:,}",
        )
        for name, stage in summary.stages.items()
    ]


def array_model(model: str, fit: float | None) -> str:
    """Name an array model and how well it fits."""
    if fit is None:
        return f"{model}; its fit is not known yet"
    return f"{model}, which explains {fit:.0%} of the signal"


def loss_name(is_band: bool | str | None) -> str:
    return f"loss {_LOSSES[is_band]}"


def bench_name(settings: RunSettings) -> str:
    kind = " (emulated)" if settings.emulate else " (simulated)" if settings.is_simulated else ""
    played = settings.profile.simulation.sweeps
    return f"{played.file.name} (played)" if played else settings.profile.name + kind


def _episodes(summary: Summary, settings: RunSettings) -> str:
    faults = f"{summary.failed_episodes:,} failed; {summary.recovered_faults:,} faults overcome"
    return f"{summary.episodes:,} of {settings.method} on {bench_name(settings)}; {faults}"


def _result(summary: Summary, settings: RunSettings) -> Iterator[tuple[str, str]]:
    if summary.overall_mean_loss_db is not None:
        early, late = summary.early_loss_db, summary.mean_loss_db
        figures = (
            f"mean {summary.overall_mean_loss_db:.2f} dB, "
            f"median {summary.overall_median_loss_db:.2f} dB, "
            f"95th percentile {summary.overall_p95_loss_db:.2f} dB"
        )
        yield (
            "Loss",
            f"{figures}; {_LOSSES[settings.scores_band]}",
        )
    elif summary.overall_mean_power_db is not None:
        early, late = summary.early_power_db, summary.mean_power_db
        figures = (
            f"mean {summary.overall_mean_power_db:.2f} dB, "
            f"median {summary.overall_median_power_db:.2f} dB, "
            f"5th percentile {summary.overall_p5_power_db:.2f} dB"
        )
        yield "Received power", figures + "; the beams are for the band" * settings.wideband
    else:
        return
    source = settings.source
    in_file_order = settings.is_simulated and source and source.files and source.shuffle is None
    if in_file_order and not settings.has_routes:
        yield "Over time", "not shown, since the users came in the file's order; add --shuffle"
    elif early is not None and late is not None and summary.late_episodes >= _FEWEST_TO_JUDGE:
        first, last = f"{early:.2f} dB", f"{late:.2f} dB"
        if summary.early_probes_per_episode != summary.late_probes_per_episode:
            first += f" with {summary.early_probes_per_episode:.1f} probes"
            last += f" with {summary.late_probes_per_episode:.1f}"
        first += f" over the first {summary.early_episodes:,}"
        yield "Over time", f"{first}; {last} over the last {summary.late_episodes:,}"


def _probes(summary: Summary, settings: RunSettings) -> Iterator[tuple[str, str]]:
    if (probes := summary.probes_per_episode) is None:
        return
    beams = settings.profile.array.beams or settings.profile.array.geometry.elements
    text = f"{round(probes, 1):,g} an episode" + (", with taps" if settings.taps else "")
    if probes < beams:
        text += f"; {1 - probes / beams:.1%} fewer than a sweep of {beams:,} beams"
    yield "Probes", text
    if settings.in_rounds or summary.rounds_per_episode != 1:
        cut = f"{summary.episodes_cut_short:,} episodes were cut short by their deadline"
        rounds = f"{summary.rounds_per_episode:.3g} an episode"
        yield "Rounds", f"{rounds}; {cut}" if _timed(summary) else rounds


def _users(summary: Summary, settings: RunSettings) -> Iterator[tuple[str, str]]:
    if summary.tracked_episodes or summary.searches:
        text = f"{summary.tracked_episodes:,} tracked"
        reasons = "; ".join(f"{why}: {count:,}" for why, count in summary.searches.items())
        searched = f" and {sum(summary.searches.values()):,} searched ({reasons})"
        yield "Tracking", text + searched * bool(reasons)
    if settings.positions:
        yield "Positions", f"known in {summary.episodes_with_position:,} episodes"


def _array(summary: Summary, settings: RunSettings) -> Iterator[tuple[str, str]]:
    if summary.array_model:
        yield "Array model", array_model(summary.array_model, summary.array_fit)
    if summary.coherence:
        yield "Phase and timing", summary.coherence
    if dead := summary.dead_elements:
        places = ", ".join(f"({row}, {column})" for row, column in dead[:_MOST_LISTED])
        more = ", and more" if len(dead) > _MOST_LISTED else ""
        yield "Dead elements", f"{len(dead):,}, at (row, column) {places}{more}"
    if summary.ambiguous_episodes:
        geometry = settings.profile.array.geometry
        if 1 in geometry.shape:
            cause = "one line of elements measures only the angle from that line"
        elif max(geometry.spacing) > 0.5:
            cause = "the elements are over half a wavelength apart"
        else:
            cause = "another direction looks the same to this array"
        yield "Directions", f"{summary.ambiguous_episodes:,} are ambiguous, because {cause}"


def _pace(summary: Summary) -> Iterator[tuple[str, str]]:
    if timed := _timed(summary):
        missed = ", ".join(f"{at.deadline_misses:,} missed at {_period(at)}" for at in timed)
        yield (
            "Deadlines",
            f"{missed}; {summary.skipped_slots:,} slot{'s' * (summary.skipped_slots != 1)} skipped",
        )
        if summary.codebooks > 1 or summary.late_codebooks:
            late = f"{summary.late_codebooks:,} were late and left out"
            yield "Codebooks", f"{summary.codebooks:,} took effect; {late}"
    if summary.wire_bytes_per_episode is not None:
        yield "Wire", f"{summary.wire_bytes_per_episode:,.0f} bytes an episode"


def _warnings(summary: Summary, settings: RunSettings, weak_beams: int) -> Iterator[str]:
    def troubling(count: int, total: int = summary.episodes) -> bool:
        return count >= _FEWEST_TO_JUDGE and count > _TROUBLING_SHARE * total

    shortfall_db = summary.beam_shortfall_db or 0
    if troubling(summary.silent_episodes):
        yield (
            f"The receiver measured exactly zero in {summary.silent_episodes:,} episodes. "
            "Check its cable and its source, then run: bsctl check"
        )
    elif settings.profile.array.beams:
        if troubling(weak_beams, summary.late_episodes):
            yield (
                f"{weak_beams:,} of the last {summary.late_episodes:,} beams measured over "
                f"{WEAK_BEAM_DB} dB weaker than predicted. Lower --shortfall-db, or look for lost "
                "packets and a lagging receiver with: bsctl check"
            )
    elif shortfall_db < -WEAK_BEAM_DB and summary.late_episodes >= _FEWEST_TO_JUDGE:
        yield (
            f"The beams measure {-shortfall_db:.0f} dB stronger than predicted. The receiver's "
            "driver may return a power, such as watts, where bsctl expects an amplitude. Return "
            "its square root, or subclass bsctl.hardware.PowerMeter and return dBm."
        )
    elif shortfall_db > WEAK_BEAM_DB and summary.late_episodes >= _FEWEST_TO_JUDGE:
        yield (
            f"The beams measure {shortfall_db:.0f} dB weaker than predicted, so do not trust "
            "their directions or confidence. The signal may be too weak for so few probes, or the "
            "array may not do what its profile says, as with a reversed phase sign (the keys "
            "array.phase_sign and receiver.conjugate), or its elements may be out of phase. Run "
            "bsctl check, and if that passes: bsctl calibrate"
        )
    elif troubling(weak_beams, summary.late_episodes):
        more = "--most-probes" if settings.in_rounds else "--probes"
        yield (
            f"{weak_beams / summary.late_episodes:.0%} of the last {summary.late_episodes:,} beams "
            f"measured over {WEAK_BEAM_DB} dB weaker than predicted, so they probably missed their "
            f"user. Raise {more}, or let the site be learned for longer and keep it with --site."
            " If the array is not calibrated, run: bsctl calibrate"
        )
    is_real = summary.probes_per_episode is not None and not settings.source
    is_real &= not settings.profile.simulation.sweeps
    if settings.positions and is_real and not summary.episodes_with_position:
        yield "--positions had no effect, because no driver of this bench gave a position."
    if troubling(summary.failed_episodes):
        yield (
            f"{summary.failed_episodes:,} of {summary.episodes:,} episodes failed, and the figures "
            "leave them out. 'bsctl report' lists the reasons."
        )
    for at in _timed(summary):
        strains = {
            f"{at.deadline_misses:,} episodes missed their deadline": at.deadline_misses,
            f"{at.episodes_cut_short:,} episodes were cut short": at.episodes_cut_short,
        }
        found = [text for text, count in strains.items() if troubling(count, at.episodes)]
        if troubling(at.late_codebooks, at.late_codebooks + at.codebooks):
            found.append(f"{at.late_codebooks:,} codebooks were late, which slows learning")
        if found and at.period_ms == settings.profile.loop.period_ms:
            yield (
                f"A period of {_period(at)} is too short here: {', and '.join(found)}. "
                "Use a longer --period-ms, or 0 to run free."
            )
        elif found:
            yield f"Before the run was resumed, at {_period(at)}, {', and '.join(found)}."


def _timed(summary: Summary) -> list[PeriodSummary]:
    """Return the periods that the episodes had to keep. Of an unknown one, only misses tell."""
    return [at for at in summary.periods if at.period_ms or at.deadline_misses]


def _period(at: PeriodSummary) -> str:
    return "a period that was not recorded" if at.period_ms is None else f"{at.period_ms:g} ms"


def _milliseconds(value: float | None) -> str:
    return "" if value is None else f"{value:.3f} ms"
