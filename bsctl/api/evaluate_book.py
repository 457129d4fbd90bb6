"""Comparing ways to choose among stored beams: what `evaluate` does differently for those."""

import logging
from dataclasses import replace

from bsctl.api.channels import load_channels, site_advice
from bsctl.api.run.book import sweeps_advice
from bsctl.api.run.options import source_of
from bsctl.control.options import RunOptions
from bsctl.control.visits import visit_advice
from bsctl.errors import InputError
from bsctl.evaluation.book import BookSite, book_cases
from bsctl.evaluation.cases import Case, SiteKey
from bsctl.evaluation.options import EvaluateOptions
from bsctl.hardware.book import needs_elements
from bsctl.hardware.profile import Profile
from bsctl.simulation.book import sweeps_of
from bsctl.simulation.users import with_receiver

_log = logging.getLogger(__name__)


def planned(
    profile: Profile, options: EvaluateOptions, common: RunOptions, most_episodes: int
) -> tuple[dict[SiteKey, BookSite], list[Case]]:
    """Return the site at each speed, and the cases, having refused a bad one."""
    if options.paper:
        raise needs_elements(profile, "--paper", "Leave it out.")
    sites: dict[SiteKey, BookSite] = {}
    episodes = options.episodes
    for speed in options.speed_m_per_s or [None]:
        device = with_receiver(profile, None, None, speed)
        if device.simulation.sweeps:
            sweeps = sweeps_of(device)
            site = BookSite(sweeps, device, episodes or len(sweeps))
            advice = sweeps_advice(sweeps, common.track, common.uses_positions)
        else:
            source, channels = load_channels(source_of(common), device)
            episodes = episodes or min(len(channels), most_episodes)
            site = BookSite(channels, device.on_simulator(), episodes)
            advice = site_advice(source, channels, device.simulation.snr_db, episodes)
            advice += visit_advice(channels, common.track, common.uses_positions)
        sites[None, speed] = site
    if site.episodes < 2:
        raise InputError("There is only one episode, which leaves none to score. Give --episodes.")
    for note in advice:
        _log.warning("%s", note)
    cases = book_cases(site, options, common)
    for case in dict.fromkeys(replace(case, seed=0) for case in cases):
        site.method(case)
    return sites, cases
