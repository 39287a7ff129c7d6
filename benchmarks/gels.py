"""Write steps.csv, cycles.csv and no_kaiB.csv, for docs/verdict.md, from the authors' files.

    python benchmarks/gels.py FOLDER [SECOND]

FOLDER is a checkout of github.com/euleip/Simulations_and_analysis_pipelines_github_repo: the gels
of Leypunskiy, Lin, Yoo, Lee, Dinner and Rust, eLife 6:e23539 (2017), under the BSD-2 licence.
SECOND, for no_kaiB.csv, is one of github.com/luhong88/KaiAC_MCMC: the gels of Hong et al.,
Mol. Syst. Biol. 16:e9355 (2020), under the GPL-3 licence.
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


def no_kaiB(folder: Path) -> pd.DataFrame:
    """KaiA and KaiC stay as the authors give them, which we take for µM of monomers."""
    table = km.read_data(
        next(folder.rglob("autophos_DL_EL_2017.csv")),
        time="real_time",
        columns={"atp_fraction": "ATP"},
        only=["U", "KaiA", "KaiC", "ATP"],
        percent=["U", "ATP"],
    )
    named = table.assign(experiment="noB_" + table["experiment"])
    return named.assign(phosphorylation=1 - table["U"]).drop(columns="U")


if __name__ == "__main__":
    for read, folder in zip((steps, cycles, no_kaiB), [sys.argv[1], *sys.argv[1:]], strict=False):
        read(Path(folder)).to_csv(f"{read.__name__}.csv", index=False)
