"""Radios with a book of beams, written from the physics and apart from bsctl's simulator."""

import numpy as np


def line_weights(elements=16, beams=48):
    sines = np.linspace(-0.85, 0.85, beams)
    return np.exp(1j * np.pi * np.outer(sines, np.arange(elements)))


def sweeps(sines, weights=None, floor=0.1, lobes_db=0.3, lost=0.0, seed=0):
    """Return linear powers (users, beams). Side lobes vary by `lobes_db`, and the peak by less."""
    rng, weights = np.random.default_rng(seed), line_weights() if weights is None else weights
    elements = weights.shape[1]
    errors = np.exp(0.3j * np.random.default_rng(5).normal(size=elements))
    channels = errors * np.exp(1j * np.pi * np.outer(sines, np.arange(elements)))
    clean = np.abs(channels @ weights.conj().T) ** 2 / elements**2
    wobble = np.where(clean > 0.2, 0.3, lobes_db) * rng.normal(size=clean.shape)
    powers = clean * 10 ** ((wobble + 1.5 * rng.normal(size=(len(sines), 1))) / 10)
    powers += floor * (1 + 0.04 * rng.normal(size=clean.shape))
    return np.where(rng.random(clean.shape) < lost, 1e-9, powers)


def strangers(count, low=-0.8, high=0.8, seed=1):
    return np.random.default_rng(seed).uniform(low, high, count)


def play(selector, powers, known=lambda episode: {}):
    """Return each episode's loss in dB, probes and confidence."""
    found = []
    for episode, sweep in enumerate(powers):
        asked = []

        def measure(indices, sweep=sweep, asked=asked):
            asked.extend(indices)
            return sweep[indices]

        beam = selector.align(measure, **known(episode))
        assert len(set(asked)) == len(asked)
        loss_db = 10 * np.log10(sweep.max() / sweep[beam])
        found.append((loss_db, len(asked), selector.estimate.confidence))
    return np.array(found).T
