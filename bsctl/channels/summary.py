"""What a site's paths look like from the array."""

from dataclasses import dataclass

import numpy as np

from bsctl._support.types import Real
from bsctl.channels.paths import Paths, in_array_axes, strongest_of_each

PERCENTILES = (5, 50, 95)


@dataclass(frozen=True)
class Summary:
    """The figures of a site.

    Attributes:
        channels: The number of receivers that a path reaches.
        empty: The number of receivers that none reaches.
        paths: The number of paths.
        delay_spread_ns: The 5th, 50th and 95th percentile of the channels' RMS delay spreads.
        azimuth_deg: The same percentiles of the departures, in the ray tracer's axes. Each path
            is weighted by its share of its channel's power.
        elevation_deg: The same, from the horizon.
        share_behind: The share of a channel's power that leaves behind the array, on average.
        best_bearing_deg: The bearing that `--bearing auto` takes.
    """

    channels: int
    empty: int
    paths: int
    delay_spread_ns: list[float]
    azimuth_deg: list[float]
    elevation_deg: list[float]
    share_behind: float
    best_bearing_deg: float


def shares(paths: Paths) -> Real:
    """Return each path's share of its channel's power, so that near users count as far ones do."""
    power = np.exp(paths.gain_db * (np.log(10) / 10))
    return np.asarray(power / np.bincount(paths.channel, power)[paths.channel])


def delay_spreads_ns(paths: Paths) -> Real:
    share = shares(paths)
    late = paths.delay_ns - np.bincount(paths.channel, share * paths.delay_ns)[paths.channel]
    return np.asarray(np.sqrt(np.bincount(paths.channel, share * late**2)))


def best_bearing_deg(paths: Paths) -> float:
    """Return the bearing, to 5°, with the most power in front, and little at its edges."""
    by_degree = np.bincount(np.rint(paths.azimuth_deg).astype(int) % 360, shares(paths), 360)
    bearings = np.arange(-175, 185, 5)
    facing = np.maximum(np.cos(np.radians(np.arange(360) - bearings[:, None])), 0)
    return float(bearings[(facing**0.25 @ by_degree).argmax()])


def share_behind(paths: Paths, units: Real) -> float:
    """Return the mean share of a channel's power whose `units`, in the array's axes, point back."""
    return float(shares(paths)[units[:, 1] <= 0].sum() / paths.channels)


def share_losing_strongest(paths: Paths, bearing_deg: float, tilt_deg: float) -> float:
    """Return the share of the channels whose strongest path leaves behind the array."""
    best = strongest_of_each(paths.channel, paths.gain_db)
    units = in_array_axes(paths.azimuth_deg[best], paths.zenith_deg[best], bearing_deg, tilt_deg)
    return float(np.mean(units[:, 1] <= 0))


def summarize(paths: Paths, bearing_deg: float, tilt_deg: float) -> Summary:
    share, best = shares(paths), best_bearing_deg(paths)

    def spread(degrees: Real) -> list[float]:
        # Counting in hundredths of a degree gives what sorting would, several times faster.
        hundredths = np.rint(100 * degrees).astype(int)
        totals = np.cumsum(np.bincount(hundredths - hundredths.min(), share))
        found = np.searchsorted(totals, totals[-1] * np.array(PERCENTILES) / 100)
        return [float(value) / 100 for value in found + hundredths.min()]

    delays = np.percentile(delay_spreads_ns(paths), PERCENTILES, method="inverted_cdf")

    return Summary(
        channels=paths.channels,
        empty=paths.empty,
        paths=len(paths),
        delay_spread_ns=[round(float(value), 2) for value in delays],
        azimuth_deg=spread((paths.azimuth_deg - best + 180) % 360 + best - 180),
        elevation_deg=spread(90 - paths.zenith_deg),
        share_behind=round(share_behind(paths, paths.seen_from(bearing_deg, tilt_deg)), 4),
        best_bearing_deg=best,
    )
