"""What about a site makes a run's result misleading, and which option helps."""

import numpy as np

from bsctl._support.types import Complex, Real
from bsctl.channels.matrices import Channels
from bsctl.channels.origin import counted
from bsctl.channels.paths import Paths
from bsctl.channels.summary import best_bearing_deg, share_losing_strongest

DROWNED_SNR_DB = -10  # a probe then holds ten times more noise than signal
FEWEST_CHANNELS = 200  # the loss is still falling after this many episodes
_MANY_DROWNED = 0.03  # a lost user costs about 30 dB, so this share can add 1 dB to the mean
_MANY_BEHIND = 0.1
_WORTH_TURNING = 0.75  # another bearing must cut the users behind the array to this share
_FEWEST_FOR_A_ROUTE = 12
_ROUTE_STEP = 0.5  # on a route, neighbours differ by less than this share of what any two users do
# Differences too small to matter: about a beam of a 32×32 array, in radians per element, and 3 dB.
_LEAST_TURN, _LEAST_LEVEL_DB = 0.1, 3


def about_bearing(paths: Paths, bearing_deg: float, tilt_deg: float) -> str | None:
    lost = share_losing_strongest(paths, bearing_deg, tilt_deg)
    if lost < _MANY_BEHIND:
        return None
    best = best_bearing_deg(paths)
    lost_at_best = share_losing_strongest(paths, best, tilt_deg)
    cause = (
        f"At a bearing of {bearing_deg:g}°, {lost:.0%} of the users lose their strongest path, "
        "because it leaves behind the array."
    )
    if lost_at_best <= _WORTH_TURNING * lost:
        return f"{cause} Try --bearing {best:g} (or --bearing auto), where {lost_at_best:.0%} do."
    if tilt_deg and share_losing_strongest(paths, best, 0) <= _WORTH_TURNING * lost:
        return f"{cause} Try --bearing {best:g} with less --tilt."
    return f"{cause} They surround the array, so only runs at several --bearing values cover them."


def about_noise(channels: Channels, snr_db: float) -> str | None:
    levels = channels.levels_db()
    drowned = levels[snr_db + levels < DROWNED_SNR_DB]
    if len(drowned) < _MANY_DROWNED * len(levels):
        return None
    cause = (
        f"{len(drowned) / len(levels):.0%} of the users are drowned in noise, "
        f"with an SNR under {DROWNED_SNR_DB} dB."
    )
    if snr_db < DROWNED_SNR_DB:
        return f"{cause} Raise --snr-db."
    return (
        f"{cause} They are typically {-np.median(drowned):.0f} dB under the stated SNR of "
        f"{snr_db:g} dB, which is a mean over the site. Add --snr-per-user to give every user "
        "that SNR, or raise --snr-db."
    )


def about_order(channels: Channels) -> str | None:
    if len(channels) < _FEWEST_FOR_A_ROUTE:
        return None
    directions = np.exp(2j * np.pi * channels.main_frequencies())
    if _changes_slowly(directions, _LEAST_TURN):
        cause = "The file lists its users along a route or a grid"
    elif _changes_slowly(channels.levels_db()[:, None], _LEAST_LEVEL_DB):
        cause = "The file lists its strong users apart from its weak ones, as along a route"
    else:
        return None
    return (
        f"{cause}, so a change in the loss during the run shows their order and not learning. "
        "Add --shuffle."
    )


def about_count(channels: Channels, episodes: int) -> str | None:
    if len(channels) >= FEWEST_CHANNELS:
        return None
    cause = (
        f"The site has only {counted(len(channels), 'channel')}, too few to learn from: "
        "learning takes a few hundred users."
    )
    if episodes > len(channels):
        return (
            f"{cause} This run repeats them, which flatters the result. "
            "Join more files by repeating --channels."
        )
    return (
        f"{cause} Join more files by repeating --channels, or go through these again with "
        "--episodes 1000."
    )


def _changes_slowly(values: Real | Complex, least: float) -> bool:
    """Return whether neighbouring rows of `values` are much more alike than rows at random."""
    mixed = values[np.random.default_rng(0).permutation(np.arange(8 * len(values)) % len(values))]
    step, any_step = (np.linalg.norm(np.diff(v, axis=0), axis=1).mean() for v in (values, mixed))
    return bool(any_step > least and step < _ROUTE_STEP * any_step)
