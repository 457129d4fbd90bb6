"""Summing up channels, with a picture of them if one is asked for."""

from pathlib import Path

from bsctl._support.output import require_new
from bsctl.api.channels import SiteInfo, site_info
from bsctl.channels.source import Source
from bsctl.errors import InputError
from bsctl.hardware.registry import load_profile


def info_and_plot(source: Source, profile: str, plot: Path | None) -> SiteInfo:
    """Read the channels of `source`, and draw their paths into the new file `plot`."""
    if plot:
        require_new(plot)
        if source.has_matrices:
            raise InputError("Matrices have no paths to plot. Run on them, and see the report.")
    info = site_info(source, load_profile(profile))
    if plot and info.paths:
        from bsctl.reports.channel_figure import site_figure  # matplotlib is slow to import
        from bsctl.reports.plots import save

        save(site_figure(info.paths, info.bearing_deg), plot)
    return info
