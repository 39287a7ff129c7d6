"""Seeded traces with what a lab adds to a wave, or to none. The half-swing starts at 1."""

from dataclasses import dataclass

import numpy as np
from scipy import signal
from synthetic_traces import RHYTHMS


@dataclass
class Trace:
    times: np.ndarray
    values: np.ndarray
    verdict: str
    periods: tuple[float, float]
    """The shortest and the longest that are right."""

    def has_period(self, period):
        return 0.9 * self.periods[0] < period < 1.1 * self.periods[1]


def _between(random, low, high):
    return low * (high / low) ** random.random()


def _times(random, span):
    """Every 10 min; or every 1 to 4 h, and then evenly, unevenly, with a gap or in triplicate."""
    way = random.integers(5)
    step = 1 / 6 if way == 0 else random.choice([1, 2, 3, 4])
    times = np.arange(0, span, step, dtype=float)
    if way == 2:
        return times + step * random.uniform(0, 0.8, len(times))
    if way == 3:
        start = random.uniform(0.2, 0.7) * span
        return times[(times < start) | (times > start + random.uniform(6, 20))]
    return np.repeat(times, 3 if way == 4 else 1)


def _burst(turns, random):
    """Up to 100 times the wave. It dies at once, or rises first."""
    ages = turns / _between(random, 0.05, 0.6)
    return _between(random, 2, 100) * np.exp(-ages) * (np.e * ages) ** random.integers(2)


def _shock(turns, random):
    """A burst of up to 50 times the wave, which peaks within some hours."""
    ages = turns / _between(random, 0.02, 0.12)
    return _between(random, 5, 50) * (ages * np.exp(1 - ages)) ** random.uniform(1, 2)


def _step(turns, random):
    size = random.choice([-1, 1]) * _between(random, 1, 30)
    return size * (turns > random.uniform(0.15, 0.85) * turns[-1])


def _curve(turns, random):
    shares = turns / turns[-1]
    curves = (shares**2, np.exp(-4 * shares), np.tanh(6 * shares - 3), np.sin(np.pi * shares))
    return random.choice([-1, 1]) * _between(random, 2, 30) * curves[random.integers(4)]


def _outliers(turns, random):
    strays, count = np.zeros(len(turns)), random.integers(1, 4)
    sizes = random.choice([-1, 1], count) * _between(random, 4, 50)
    strays[random.choice(len(turns), count, replace=False)] = sizes
    return strays


def _red(turns, random):
    """It forgets within a twentieth to a half of a cycle, however it is sampled."""
    grid = np.arange(-2, turns[-1] + 0.01, 0.005)
    memory = np.exp(-0.005 / _between(random, 0.05, 0.5))
    noise = signal.lfilter([(1 - memory**2) ** 0.5], [1, -memory], random.normal(size=len(grid)))
    return np.interp(turns, grid, noise)


def _feeding(turns, random):
    """A change of medium: a step, with a burst of its own."""
    ages = turns - random.uniform(0.3, 0.7) * turns[-1]
    burst = _between(random, 2, 20) * np.exp(-np.abs(ages) / _between(random, 0.05, 0.3))
    return (ages > 0) * (random.uniform(-3, 3) + burst)


def _restarted(turns, random):
    """A wave and its baseline fade. Fresh medium renews both, with a burst and at any phase."""
    start = random.uniform(0.3, 0.7) * turns[-1]
    is_late = (turns > start).astype(int)
    ages = turns - start * is_late
    wave = np.cos(2 * np.pi * (ages + random.random(2)[is_late]))
    wave *= _between(random, 0.05, 0.25) ** (ages / ages.max())
    baseline = random.uniform(0, 4) * np.exp(-ages / _between(random, 2, 8))
    burst = _between(random, 3, 20) * np.exp(-ages / _between(random, 0.04, 0.2))
    return (wave + baseline + burst) * np.where(is_late, random.uniform(0.6, 1.2), 1)


def _counts(wave, random):
    """Of an animal that is active for a part of each cycle, and then in bouts."""
    shape, rate = _between(random, 0.7, 5), _between(random, 10, 100)
    bouts = random.gamma(shape, 1 / shape, len(wave))
    is_active = wave > random.uniform(-0.4, 0.6)
    return 2 * random.poisson(rate * np.where(is_active, bouts, random.uniform(0, 0.1))) / rate


BASELINES = {
    "burst": _burst,
    "shock": _shock,
    "step": _step,
    "curve": _curve,
    "outliers": _outliers,
    "red": _red,
    "faint red": lambda turns, random: _red(turns, random) / 4,
    "feeding": _feeding,
}
WAVES = [
    *("damped", "strongly damped", "slightly damped", "burst", "damped, burst", "step"),
    *("damped, step", "sliding", "damped, sliding", "jump", "curve", "sharp", "two peaks"),
    *("alternating", "outliers", "wandering"),
    *("damped, burst, curve", "sharp, sliding", "two peaks, damped", "feeding", "faint red"),
    *("shock", "restart", "counts"),
]
NULLS = [f"flat, {each}" for each in BASELINES if each != "faint red"]
# What is left of the wave at the end.
_LEFT = {"damped": (0.1, 0.3), "strongly damped": (0.003, 0.05), "slightly damped": (0.35, 0.45)}


def upset(kind, random):
    """A wave of 4 to 14 cycles of 20 to 30 h, with all that `kind` lists, in any units."""
    parts = kind.split(", ")
    period, cycles = random.uniform(20, 30), _between(random, 4, 14)
    times = _times(random, period * cycles)
    if "shock" in parts:  # Its first hours are sampled more closely, and all in replicate.
        early = _between(random, 0.25, 1) * np.array([0, 1, 2, 4])
        later = np.arange(early[-1], period * cycles * 0.8, random.choice([2, 3, 4]))
        times = np.repeat(np.union1d(early, later), random.integers(1, 5))
    if "counts" in parts:
        times = np.arange(0, period * cycles, random.choice([0.1, 0.25, 0.5, 1]))
    steady, shares = times / period, times / times[-1]
    turns, periods = steady, (period, period)
    if "sliding" in parts:
        slide = random.choice([-1, 1]) * random.uniform(0.1, 0.6)
        turns = steady * (1 + slide * (shares - 1) / 2)
        periods = period / (1 + abs(slide) / 2), period / (1 - abs(slide) / 2)
    if "jump" in parts:
        jump = random.uniform(-0.4, 0.4)  # Half a cycle has no direction.
        turns = steady + jump * (shares > random.uniform(0.25, 0.75))
        periods = tuple(sorted([period, period / (1 + jump / cycles)]))
    if "wandering" in parts:
        ends = np.append(0, random.normal(1, 0.07, 20).cumsum())
        turns = np.interp(steady, ends, np.arange(21))
        periods = (times[-1] / turns[-1],) * 2
    turns = turns + random.random()
    wave = np.cos(2 * np.pi * turns) * ("flat" not in parts)
    if "sharp" in parts:
        wave = RHYTHMS[random.choice(["spikes", "sawtooth", "square"])](turns, random)
    if "two peaks" in parts:
        wave = RHYTHMS["two peaks"](turns, random)
    if "alternating" in parts:
        wave = np.cos(4 * np.pi * turns) + random.uniform(0.25, 0.6) * wave
    verdict, noise = "no rhythm" if "flat" in parts else "rhythm", _between(random, 0.02, 0.2)
    for part in parts:
        if part in _LEFT:
            left = _between(random, *_LEFT[part])
            # The third cycle still stands well out of the noise.
            wave, verdict, noise = wave * left**shares, "damped", noise * left ** (3 / cycles)
    if "restart" in parts:
        wave, verdict, noise = _restarted(steady, random), "damped", noise / 4
    if "counts" in parts:
        wave = _counts(wave, random)
    values = wave + sum(BASELINES[each](steady, random) for each in parts if each in BASELINES)
    values = values + noise * random.normal(size=len(times)) + random.uniform(0, 100)
    hour, unit = random.choice([1, 60, 3600, 1 / 24]), 10 ** random.uniform(-6, 6)
    return Trace(times * hour, values * unit, verdict, (periods[0] * hour, periods[1] * hour))
