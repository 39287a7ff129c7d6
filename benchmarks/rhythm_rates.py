"""How often `rhythm` errs on traces whose answers are known: the tables of docs/validation.md."""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import kaimodels as km

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from synthetic_traces import OTHERS, RHYTHMS, synthetic
from upset_traces import NULLS, WAVES, upset


def plain(kind: str, random: np.random.Generator, given: argparse.Namespace) -> dict[str, bool]:
    times, values, period = synthetic(kind, random, given.cycles, given.points, given.noise)
    found = km.rhythm(pd.Series(values, times))
    error = abs(found["period"] - period) if kind in RHYTHMS else np.nan
    return {
        "rhythm": found["oscillates"],
        "too short": found["too_short"],
        "no rhythm": not (found["oscillates"] or found["too_short"]),
        "period off by 10%": error > period / 10,
        "within 2 errors": error < 2 * found["period_se"],
    }


def with_upsets(kind: str, random: np.random.Generator, _: argparse.Namespace) -> dict[str, bool]:
    trace = upset(kind, random)
    found = km.rhythm({"time": trace.times, "signal": trace.values}).squeeze()
    is_firm, period = not found["too_short"], float(found["period"])
    is_off = kind in WAVES and np.isfinite(period) and not trace.has_period(period)
    return {
        "firm and wrong": is_firm and (is_off or found["verdict"].item() != trace.verdict),
        "too short": not is_firm,
        "too short, period off": is_off and not is_firm,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--traces", type=int, default=300, help="of each kind")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--upsets", action="store_true", help="bursts, steps, slides and the like")
    for name in ("cycles", "points", "noise"):
        parser.add_argument(f"--{name}", type=float, help="drawn for each trace if not given")
    given = parser.parse_args()
    warnings.simplefilter("ignore", km.KaimodelsWarning)
    judge, kinds = (with_upsets, WAVES + NULLS) if given.upsets else (plain, [*RHYTHMS, *OTHERS])
    random, drawn = np.random.default_rng(given.seed), np.repeat(kinds, given.traces)
    rows = pd.DataFrame([judge(kind, random, given) for kind in drawn], drawn)
    rates = rows.groupby(level=0, sort=False).mean()
    if given.upsets:
        rates.loc["all"] = rows.mean()
    print((100 * rates).round(1).to_string())


if __name__ == "__main__":
    main()
