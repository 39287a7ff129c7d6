"""How often the 95% intervals of `fit` hold the truth: the table of docs/validation.md."""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from fit_problems import DESIGNS, covered

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=300, help="of data, for each design")
    parser.add_argument("--only", default="", help="the designs whose names hold this")
    given = parser.parse_args()
    print("| data | profile | curvature |\n| --- | --- | --- |")
    for name, (_, options) in DESIGNS.items():
        if given.only in name:
            cells = [
                f"{np.mean([covered(name, seed, kind) for seed in range(given.sets)]):.1%}"
                if options.get("intervals", kind) == kind
                else ""
                for kind in ("profile", "curvature")
            ]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
