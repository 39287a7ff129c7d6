"""Noisy phase oscillators, of which it is known whether anything drives them.

Run this file for the rates that docs/validation.md quotes.
"""

from collections import Counter

import numpy as np

from kaimodels.analysis.entrain.locking import SAMPLES_PER_DAY, SHIFT, locking_of_noisy

# It mends a third of a small error each day.
PULL = 1 / 3 / (2 * np.pi)
# In periods: the noise of a day's step, which adds up, and of a day's reading, which does not
NOISES = [(0.003, 0), (0.01, 0.01), (0.02, 0), (0.03, 0.02)]


def days(random, count, shifted_on, drift, pull, noise, jitter):
    """A circle map, as a cosine for each day."""
    phases = np.zeros(count)
    for day in range(1, count):
        last = phases[day - 1] - SHIFT * (day == shifted_on)
        phases[day] = last + drift - pull * np.sin(2 * np.pi * last) + noise * random.normal()
    phases += jitter * random.normal(size=count)
    return np.cos(2 * np.pi * (np.arange(SAMPLES_PER_DAY) / SAMPLES_PER_DAY - phases[:, None]))


def rates(random, pull, repeats, noises=NOISES):
    """Of each verdict. The drift is near the one that makes up the shift, and so mimics locking."""
    counts = Counter()
    for noise in noises * repeats:
        drift = random.uniform(0.004, 0.012)
        driven = days(random, 60, 30, drift, pull, *noise).reshape(2, 30, -1)
        found = locking_of_noisy(driven, days(random, 100, None, drift, 0, *noise), 24, True)
        verdict = "undecided" if found.undecided else "not locked"
        counts["locked" if np.isfinite(found.phase) else verdict] += 1
    return Counter({name: count / counts.total() for name, count in counts.items()})


if __name__ == "__main__":
    for pull in (0, PULL):
        for noise in NOISES:
            print(
                f"pull {pull:.3f}, noise {noise}:",
                dict(rates(np.random.default_rng(1), pull, 1000, [noise])),
            )
