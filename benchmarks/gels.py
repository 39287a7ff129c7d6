"""Write steps.csv and cycles.csv, for the fits in docs/fitting.md, from the authors' files.

    python benchmarks/gels.py FOLDER

FOLDER is a checkout of github.com/euleip/Simulations_and_analysis_pipelines_github_repo: the gels
of Leypunskiy, Lin, Yoo, Lee, Dinner and Rust, eLife 6:e23539 (2017), under the BSD-2 licence.
"""

import sys
from pathlib import Path

import pandas as pd

import kaimodels as km

DAY, NIGHT = 1.0, 0.2105  # 2 mM ATP with 7.5 mM ADP
# The nominal hour of each reaction's step. The tenth reaction of each set is a control.
STEPS_DOWN = (0, 4, 8, 12, 14, 16, 18, 20, 24)
STEPS_UP = (0, 2, 4, 6, 8, 12, 16, 20, 24)


def steps(folder: Path) -> pd.DataFrame:
    rows = []
    for prefix, before, after, hours in (
        ("sD", DAY, NIGHT, STEPS_DOWN),
        ("sU", NIGHT, DAY, STEPS_UP),
    ):
        for number, hour in enumerate([*hours, None], 1):
            levels = {0: before} | ({} if hour is None else {hour: after})
            rows += [(f"{prefix}{number}", *each, before) for each in levels.items()]
    columns = ["experiment", "time", "atp_fraction", "atp_fraction_before_0"]
    return km.read_data(
        next(folder.rglob("2016-08-25_all_quants.xlsx")),
        sheet="data",
        time="Actual Time",
        columns={"phosphorylation": "pNet"},
        only="phosphorylation",
        percent=True,
        conditions=pd.DataFrame(rows, columns=columns),
    )


def cycles(folder: Path) -> pd.DataFrame:
    rows = [
        (f"LD{length}", 24 * day + hour, level)
        for length in (6, 8, 10, 12, 14, 18)
        for day in range(3)
        for hour, level in ((0, DAY), (length, NIGHT))
    ]
    table = km.read_data(
        next(folder.rglob("in_vitro_entrainment_SDS-PAGE_raw_data.csv")),
        experiment="day_length",
        columns={"phosphorylation": "KaiC_phosphorylation"},
    )
    conditions = pd.DataFrame(rows, columns=["experiment", "time", "atp_fraction"])
    return km.read_data(table.assign(experiment="LD" + table["experiment"]), conditions=conditions)


if __name__ == "__main__":
    for read in (steps, cycles):
        read(Path(sys.argv[1])).to_csv(f"{read.__name__}.csv", index=False)
