"""Users who move, and a receiver that measures them in time. Nothing here comes from bsctl."""

import numpy as np

from tests.support import gaussian

SHAPE, TAPS, WAVELENGTH_M = (16, 16), 32, 0.0107


def grid_wave(point_m, shape=SHAPE):
    """The exact wave from a point, at elements half a wavelength apart in the x-z plane."""
    row, column = (np.indices(shape) - (np.reshape(shape, (2, 1, 1)) - 1) / 2) * WAVELENGTH_M / 2
    x, y, z = point_m
    way = np.sqrt((x - column) ** 2 + y**2 + (z - row) ** 2) - np.linalg.norm(point_m)
    return np.exp(-2j * np.pi * way / WAVELENGTH_M)


class Air:
    """A direct path, and the echo from a wall at y = 25 m, which is 9 dB weaker and 6 taps late."""

    def __init__(self, *, probe_s=14e-6, round_s=1e-3, wave=grid_wave, **receiver):
        self.probe_s, self.round_s, self.wave = probe_s, round_s, wave
        self.rng, self.noise = np.random.default_rng(5), 0.05
        self.feedback, self.elements = receiver.get("feedback"), receiver.get("elements", 1)
        self.packets, self.ceiling = receiver.get("packets"), receiver.get("ceiling")

    def tune(self, point_m, velocity=(0, 0, 0), gains=(1, 0.35)):
        mirror = np.array([1, -1, 1])
        points = np.array([point_m, mirror * point_m + [0, 50, 0]], float)
        velocities = np.array([velocity, mirror * velocity])
        closing = -np.sum(points * velocities, axis=1) / np.linalg.norm(points, axis=1)
        self.doppler_hz, self.now_s, self.asked = closing / WAVELENGTH_M, 0.0, []
        gains = gains * np.exp(2j * np.pi * self.rng.random(2))
        waves = zip(gains, points, strict=True)
        self.rays = np.array([(g * self.wave(p) * self.elements).ravel() for g, p in waves])
        self.late = self.rng.uniform(-0.5, 0.5)

    def measure(self, weights):
        self.asked.append(weights.copy())
        times = self.now_s + self.probe_s * np.arange(len(weights))
        self.now_s = times[-1] + self.round_s
        parts = weights.reshape(len(weights), -1).conj() @ self.rays.T
        parts *= np.exp(2j * np.pi * np.outer(times, self.doppler_hz))
        if self.packets:
            parts *= np.exp(2j * np.pi * self.rng.random())
            self.late = self.rng.uniform(-1.5, 1.5)
        if self.feedback == "cfo":
            parts *= np.exp(1j * self.rng.uniform(-3, 3) * np.arange(len(parts)))[:, None]
        lag = np.arange(TAPS) - np.array([[5], [11]]) - self.late
        pulses = np.sinc(lag) * (np.sinc(0.6 * lag + 0.5) + np.sinc(0.6 * lag - 0.5)) * np.pi / 4
        taps = parts @ pulses + gaussian(self.rng, (len(parts), TAPS), self.noise / TAPS)
        if self.ceiling:
            taps /= np.sqrt(1 + np.sum(np.abs(taps) ** 2, axis=1, keepdims=True) / self.ceiling)
        return np.abs(taps) ** 2 if self.feedback == "power" else taps

    def loss_db(self, beam, bits=6):
        """Over a band so wide that the two paths add in power, against a beam on the stronger."""
        step = 2 * np.pi / 2**bits
        best = np.exp(1j * step * np.round(np.angle(self.rays) / step)) / beam.size**0.5
        powers = np.sum(np.abs(np.vstack([best, beam.ravel()]).conj() @ self.rays.T) ** 2, axis=1)
        return 10 * np.log10(powers[:2].max() / powers[2])

    def episode(self, aligner, bits=6, **visit):
        """Return the loss, the probes, the rounds and the confidence."""
        beam = aligner.align(self.measure, **visit)
        probes = sum(map(len, self.asked)) - np.array_equal(self.asked[-1][-1], beam)
        return self.loss_db(beam, bits), probes, len(self.asked), aligner.estimate.confidence


def strangers(air, aligner, episodes, speed=15.0, tell_position=None):
    """Align users at random places on a lane. Return the means of `Air.episode`'s second half."""
    rng, results = np.random.default_rng(1), []
    for _ in range(episodes):
        point = np.array([rng.uniform(-25, 25), 12, -4])
        air.tune(point, (rng.choice([-1, 1]) * speed, 0, 0))
        visit = {"position_m": tell_position(point)} if tell_position else {}
        results.append(air.episode(aligner, **visit))
    return np.mean(results[episodes // 2 :], axis=0)


def drive(air, aligner, user, times_s, gains=lambda time_s: (1, 0.35), bits=6, scale=1.0):
    """Follow a car along the lane at 15 m/s. Return each `Air.episode` and prediction's loss."""
    results = []
    for time_s in times_s:
        point = scale * np.array([-25 + 15 * time_s, 12, -4])
        air.tune(point, (15 * scale, 0, 0), gains(time_s))
        predicted = air.loss_db(aligner.predict(user, time_s), bits) if results else 0
        results.append((*air.episode(aligner, bits, user=user, time_s=time_s), predicted))
    return np.transpose(results)
