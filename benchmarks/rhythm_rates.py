"""How often `rhythm` misses a rhythm or finds one in noise: the table of docs/validation.md."""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import kaimodels as km

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from synthetic_traces import OTHERS, RHYTHMS, synthetic


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--traces", type=int, default=300, help="of each kind")
    parser.add_argument("--seed", type=int, default=1)
    for name in ("cycles", "points", "noise"):
        parser.add_argument(f"--{name}", type=float, help="drawn for each trace if not given")
    given = parser.parse_args()
    warnings.simplefilter("ignore", km.KaimodelsWarning)
    random, rows = np.random.default_rng(given.seed), []
    for kind in np.repeat([*RHYTHMS, *OTHERS], given.traces):
        times, values, period = synthetic(kind, random, given.cycles, given.points, given.noise)
        found = km.rhythm(pd.Series(values, times))
        error = abs(found["period"] - period) if kind in RHYTHMS else np.nan
        rows.append(
            {
                "kind": kind,
                "rhythm": found["oscillates"],
                "too short": found["too_short"],
                "no rhythm": not (found["oscillates"] or found["too_short"]),
                "period off by 10%": error > period / 10,
                "within 2 errors": error < 2 * found["period_se"],
            }
        )
    print((100 * pd.DataFrame(rows).groupby("kind", sort=False).mean()).round(1).to_string())


if __name__ == "__main__":
    main()
