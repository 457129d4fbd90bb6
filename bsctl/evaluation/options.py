"""The options of `evaluate`: its own, and those that it takes from `run`."""

# ruff: noqa: RUF009 (`option` returns a field)

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import inf
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

from bsctl._support.options import LIST, Options, listed, option
from bsctl._support.text import printable
from bsctl.control.options import DECIBELS, PROFILES, RUN_OPTIONS

AS_IN_RUN = (
    "profile", "most_probes", "feedback", "wideband", "track", "positions", "channels",
    "sweeps", "sweeps_unit",
    "transmitter", "carrier_hz", "bearing", "tilt", "shuffle", "snr_per_user", "receiver_at",
    "move_to", "gps_error_m",
)  # fmt: skip
_GRID = "Conditions to combine (separate the values with commas)"
_SHORTFALL = RUN_OPTIONS["shortfall_db"]


def _shapes(given: Any) -> tuple[tuple[int, int], ...]:
    def shape(value: Any) -> tuple[int, int]:
        is_pair = isinstance(value, Iterable) and not isinstance(value, str)
        text = "x".join(map(str, value)) if is_pair else str(value)
        if not (match := re.fullmatch(r"([0-9]{1,9})\s*[xX×]\s*([0-9]{1,9})", text)):
            raise ValueError("write ROWSxCOLUMNS, such as 16x32")
        return int(match[1]), int(match[2])

    values = listed(given)
    is_one_pair = all(isinstance(side, Integral) for side in values)
    return tuple(map(shape, [values] if is_one_pair else values))


def _flags(given: Any) -> tuple[bool, ...]:
    if not all(value in (True, False) for value in listed(given)):
        raise ValueError("it should be True or False")
    return tuple(map(bool, listed(given)))


def _labels(given: Any) -> tuple[tuple[str | type, str], ...]:
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        texts = given if isinstance(given, list | tuple) else [given]
        pairs = [str(text).partition("=")[::2] for text in texts]
    if not all(isinstance(text, str) and 0 < len(text.strip()) <= 100 for _, text in pairs):
        raise ValueError("write METHOD=TEXT, with a text of 1 to 100 characters")
    return tuple((method, printable(" ".join(text.split()))) for method, text in pairs)


# fmt: off
@dataclass(frozen=True)
class EvaluateOptions(Options):
    """What a user asked of an evaluation, apart from the options `AS_IN_RUN`."""

    methods: tuple[str | type[Any], ...] = option(
        "Compare these methods. Name your own as FILE.py:Class or module:Class.", LIST, _GRID,
        default=("uniform", "regularized", "adaptive"), spellings=("--method", "--methods"))
    probes: tuple[int | Literal["auto"], ...] = option(
        "Spend this many probes on each user. With auto, use only as many as needed.",
        LIST, _GRID, default=(12, 16, 25, 40), within=(1, inf))
    shortfall_db: tuple[float, ...] = option(
        _SHORTFALL.help, LIST, _GRID, default=(_SHORTFALL.default,), within=_SHORTFALL.within)
    bits: tuple[int, ...] = option(
        "Give the phase shifters these bits.", LIST, _GRID, default=(), default_text=PROFILES)
    snr_db: tuple[float, ...] = option(
        "Simulate these signal-to-noise ratios, in dB.",
        LIST, _GRID, default=(), default_text=PROFILES, within=DECIBELS)
    shape: tuple[tuple[int, int], ...] = option(
        "Try arrays of these sizes, as in 8x8,16x32.",
        LIST, _GRID, default=(), default_text=PROFILES, read=_shapes)
    speed_m_per_s: tuple[float, ...] = option(
        "Let the receiver really move at these speeds, from --receiver-at to --move-to and back. "
        "Both places need a distance.", LIST, _GRID, default=())
    taps: tuple[bool, ...] = option(
        "Use each tap (delay bin) of a measurement by itself if the method can, or only their "
        "sum. Unlike in bsctl run, taps are off by default, unless --track is given.",
        default=(False,), read=_flags, spellings=("--taps/--no-taps",))
    seeds: int = option(
        "Repeat every combination with this many seeds.", "N", default=3, within=(1, 1000))
    episodes: int | None = option(
        "Align this many users in each combination, starting with nothing learned.",
        "N", default_text="one for each channel, up to 10,000", within=(2, 10**7))
    over_episodes: bool = option(
        "Also draw the loss and the probes over the episodes.", default=False)
    labels: tuple[tuple[str | type[Any], str], ...] = option(
        "Call a method by this text in the tables and figures, as in 'adaptive=This work'. Repeat "
        "the option for each method.",
        "METHOD=TEXT", default=(), read=_labels, spellings=("--label", "--labels"))
    paper: bool = option(
        "Repeat the experiments of arXiv 2005.05485. That takes many minutes.", default=False)
    out: Path | None = option(
        "Write the results here, and reuse what an earlier evaluation finished here.",
        "DIR", default_text="a folder under results/")
    workers: int | None = option(
        "Run this many processes at once.", "N", default_text="one for each core", within=(1, 1024))
    scheduler: str | None = option(
        "Run on the Dask cluster whose scheduler is at this address.", "ADDRESS")
# fmt: on


EVALUATE_OPTIONS = EvaluateOptions.declared() | {name: RUN_OPTIONS[name] for name in AS_IN_RUN}
