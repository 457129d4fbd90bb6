"""Arrays that fit no grid, and a radio that drives an array model on them."""

from typing import NamedTuple

import numpy as np

from bsctl.antenna.geometry import Geometry
from bsctl.antenna.response import Response
from bsctl.antenna.steering import SteeringTable
from bsctl.models.base import Heard
from bsctl.models.values import Apparatus
from bsctl.sounding.drift import OFFSET, STILL


class OddArray:
    """Elements at random places in a square, each with a gain and phase of its own."""

    def __init__(self, shape=(4, 6), width=4.0, seed=0):
        rng, count = np.random.default_rng(seed), shape[0] * shape[1]
        self.shape, self.places = shape, rng.uniform(0, width, (2, count))
        self.gains = rng.uniform(0.7, 1.3, count) * np.exp(2j * np.pi * rng.random(count))

    def __call__(self, azimuth_deg, elevation_deg=0):
        azimuth, elevation = np.radians(np.broadcast_arrays(azimuth_deg, elevation_deg))
        along = np.stack([np.cos(azimuth) * np.cos(elevation), np.sin(elevation)], axis=-1)
        responses = self.gains * np.exp(2j * np.pi * along @ self.places)
        return responses.reshape(*azimuth.shape, *self.shape)

    def table(self, rows=80):
        """The rows come in any order, with any phase and in tiny units, as measured ones may."""
        rng = np.random.default_rng(1)
        azimuth = rng.permutation(np.linspace(40, 140, rows))
        turns = 1e-7 * np.exp(2j * np.pi * rng.random((rows, 1, 1)))
        return SteeringTable(self(azimuth) * turns, azimuth)

    def users(self, count, echo=0.0, between=(45, 135)):
        """Return (users, 2 paths, rows, columns)."""
        rng = np.random.default_rng(2)
        gains = np.exp(2j * np.pi * rng.random((count, 2))) * [1, echo]
        return self(rng.uniform(*between, (count, 2))) * gains[:, :, None, None]


def setting_for(shape, probes, bits=3, feedback="coherent", noise=0.1, table=None):
    response = Response.ideal(shape, bits)
    return Apparatus(Geometry(shape), response, feedback, noise, probes=probes, steering=table)


def loss_db(codes, channel, bits):
    step = 2 * np.pi / 2**bits
    ideal = np.exp(1j * step * np.round(np.angle(channel) / step))
    applied = np.exp(1j * step * codes)
    return 20 * np.log10(abs(np.vdot(ideal, channel)) / abs(np.vdot(applied, channel)))


class Played(NamedTuple):
    loss_db: np.ndarray
    confidence: np.ndarray
    unexplained: np.ndarray  # a share of the measured power
    design: object


def play(model, users, *, taps=False, prefix=None, tell_noise=True, every=25):
    """Run one episode for each user. With `taps`, each path is an arrival of its own."""
    apparatus, rng, rows = model.apparatus, np.random.default_rng(3), []
    for episode, paths in enumerate(users):
        if episode % every == 0:
            design = model.design(model.state(), apparatus.probes, rng, None)
            model.adopt(design)
        arrivals = paths if taps else paths.sum(axis=0, keepdims=True)
        values = np.einsum("arc,prc->ap", arrivals, design.weights[:prefix].conj())
        noise = rng.normal(scale=(apparatus.noise_variance / 2) ** 0.5, size=(2, *values.shape))
        values = values + noise[0] + 1j * noise[1]
        if apparatus.feedback == "cfo":
            values *= np.exp(1j * rng.uniform(-np.pi, np.pi) * np.arange(values.shape[1]))
        if apparatus.feedback == "power":
            values = np.abs(values) + 0j
        heard = Heard(values, apparatus.noise_variance if tell_noise else -1, design.weights[:0])
        heard = heard._replace(drift=OFFSET if apparatus.feedback == "cfo" else STILL)
        guess = model.estimate(design, heard)
        model.learn(design, heard, guess)
        loss = loss_db(guess.decision.beam.codes, paths.sum(axis=0), apparatus.response.bits)
        unexplained = guess.variance / np.mean(np.abs(values[0]) ** 2)
        rows.append((loss, guess.decision.confidence, unexplained))
    return Played(*np.array(rows).T, design)
