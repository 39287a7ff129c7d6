"""Seeded traces that have a rhythm, or have none, by construction. The half-swing is 1."""

import numpy as np
from scipy import signal


def _bump(turns, width):
    return np.exp(-((((turns + 0.5) % 1 - 0.5) / width) ** 2) / 2)


def _two_peaks(turns, random):
    second = random.uniform(0.2, 0.7) * _bump(turns - random.uniform(0.3, 0.7), 0.08)
    return 2 * (_bump(turns, 0.08) + second)


RHYTHMS = {
    "cosine": lambda turns, random: np.cos(2 * np.pi * turns),
    "sawtooth": lambda turns, random: signal.sawtooth(2 * np.pi * turns, random.uniform(0.7, 1)),
    "square": lambda turns, random: signal.square(2 * np.pi * turns, random.uniform(0.3, 0.7)),
    "spikes": lambda turns, random: 2 * _bump(turns, random.uniform(0.06, 0.12)),
    "two peaks": _two_peaks,
}


def _damped(turns, random):
    """Falls to between a quarter and a hundredth."""
    form = RHYTHMS[random.choice(["cosine", "cosine", "sawtooth", "square", "spikes"])]
    left = np.exp(random.uniform(np.log(0.01), np.log(0.25)))
    return left ** ((turns - turns[0]) / np.ptp(turns)) * form(turns, random)


def _red(turns, random):
    memory = random.uniform(0.5, 0.95)
    return signal.lfilter([(1 - memory**2) ** 0.5], [1, -memory], random.normal(size=len(turns)))


def _trend(turns, random):
    shares = (turns - turns[0]) / np.ptp(turns)
    curves = (shares, shares**2, np.exp(-5 * shares), np.tanh(8 * shares - 4))
    return 2 * curves[random.integers(len(curves))]


OTHERS = {
    "flat": lambda turns, random: 0 * turns,
    "white": lambda turns, random: random.normal(size=len(turns)),
    "trend": _trend,
    "random walk": lambda turns, random: 0.3 * random.normal(size=len(turns)).cumsum(),
    "red noise": _red,
    "damped": _damped,
}


def synthetic(kind, random, cycles=None, points=None, noise=None):
    """Times, values and the period. Short and sparse traces are the commonest.

    A third are sampled a whole number of times a cycle, a third evenly, and a third unevenly.
    """
    cycles = cycles or 3 * (20 / 3) ** random.random()
    points = points or 6 * 8 ** random.random()
    noise = random.uniform(0, 0.2) if noise is None else noise
    sampling, period = random.integers(3), random.uniform(20, 28)
    points = round(points) if sampling == 0 else points
    steps = np.arange(int(np.ceil(cycles * points)), dtype=float)
    steps += random.uniform(-0.4, 0.4, len(steps)) * (sampling == 2)
    values = (RHYTHMS | OTHERS)[kind](steps / points + random.random(), random)
    return steps / points * period, 5 + values + noise * random.normal(size=len(steps)), period
