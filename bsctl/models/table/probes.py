"""Probes that tell the likely atoms apart, chosen one after another.

Each probe is the best addition to those before it, so the first few of a codebook are a good
codebook too.
"""

import numpy as np

from bsctl._support.types import Complex, Integers, PhaseCodes, Real
from bsctl.antenna.response import Response
from bsctl.models.table.atoms import gaussian, power

USERS = 256  # atoms that are drawn to stand for the site
PAIRS = 1000  # pairs of them on which the candidates for one probe are compared
CANDIDATES = 64  # for each probe
CHOSEN = 24  # probes that are chosen with care; by then any further one is about as good


def draw_atoms(prior: Real, count: int, rng: np.random.Generator) -> tuple[Integers, Real]:
    """Return at most `count` distinct atoms, and weights with which they stand for `prior`."""
    if len(prior) <= count:
        return np.arange(len(prior)), prior
    priority = prior / rng.random(len(prior))
    order = np.argpartition(-priority, count)
    weights = np.maximum(prior[order[:count]], priority[order[count]])
    return order[:count], weights / weights.sum()


def candidates(
    sources: Complex, powers: Real, response: Response, probes: int, rng: np.random.Generator
) -> PhaseCodes:
    """Return matrices to choose `probes` from. Each lights all `sources` with random gains."""
    count = max(4 * CANDIDATES, 2 * probes)
    gains = gaussian(rng, count, len(sources)) * np.sqrt(powers).astype(np.float32)
    return response.beam((gains @ sources).reshape(count, *response.shape))


def choose_probes(
    pool: PhaseCodes,
    users: Complex,
    weights: Real,
    *,
    response: Response,
    probes: int,
    noise: float,
    phased: bool,
    rng: np.random.Generator,
) -> PhaseCodes:
    """Return the `probes` of `pool` that are least likely to confuse two of the `users`.

    `users` is (users, elements), with a power of 1 an element, and `weights` says how likely each
    is. `noise` is in the same units. A receiver that is not `phased` only gives magnitudes.
    """
    flat = response.weights(pool).reshape(len(pool), -1).astype(np.complex64)
    measured = users @ flat.conj().T
    if not phased:
        measured = np.abs(measured)
    # What it costs to take one user for another is about the loss of the wrong beam.
    overlap = np.minimum(power(users @ users.conj().T) / users.shape[1] ** 2, 1)
    weights = weights.astype(np.float32)
    cost = np.outer(weights, weights) * (1e-6 - np.log(0.97 * overlap + 0.03))
    gram = np.zeros((len(users), len(users)), measured.dtype)
    free, chosen = np.ones(len(pool), bool), []
    for _ in range(min(probes, CHOSEN)):
        energy = gram.diagonal().real.copy()
        risk = _confusion(energy[:, None], energy, gram, noise)
        # Pairs are drawn at even steps through their expected costs, so that each counts alike.
        costs = (cost * risk).cumsum(dtype=float)
        pairs = costs.searchsorted((np.arange(PAIRS) + rng.random()) * (costs[-1] / (PAIRS + 1)))
        true, taken = np.divmod(pairs, len(users))
        offered = rng.permutation(np.flatnonzero(free))[:CANDIDATES]
        more = measured.take(offered, axis=1)
        energies: Real = energy[:, None] + power(more)
        match = more.conj().take(taken, axis=0)
        match *= more.take(true, axis=0)
        match += gram.take(pairs)[:, None]
        after = _confusion(energies[true], energies[taken], match, noise)
        best = offered[((1 / risk.take(pairs)) @ after).argmin()]
        gram += measured[:, best, None] * measured[:, best].conj()
        free[best] = False
        chosen.append(best)
    return np.asarray(pool[[*chosen, *np.flatnonzero(free)][:probes]])


def _confusion(true: Real, taken: Real, match: Complex, noise: float) -> Real:
    """Return about the probability that one user's measurements are taken for another's.

    `true` and `taken` are their energies, and `match` is their inner product. The tail is heavy,
    because users differ in power and have scatter.
    """
    blur, explained = 6 * noise + 0.03 * true, power(match)
    explained /= taken + 1e-9
    chance = blur / (blur + true - explained)
    return np.asarray(chance * chance * chance)
