"""A command loads only what it needs."""

import subprocess
import sys
from pathlib import Path

import pytest

LISTING = """import sys
from kaimodels.cli import commands
commands(sys.argv[1:], standalone_mode=False)
print(*sys.modules)"""
HEAVY = {"pysb", "pandas", "xarray", "dask", "numba", "matplotlib", "h5py", "openpyxl"}
HEAVY |= {f"scipy.{each}" for each in ("fft", "optimize", "signal", "special", "stats")}
RESULTS = {"pysb", "pandas", "xarray"}


@pytest.mark.parametrize(
    ("line", "needed"),
    [
        ("run --help", set()),
        ("show rust", {"pysb"}),
        ("check rust", {"pysb"}),
        ("run rust", RESULTS),
        ("run rust -o run.csv", RESULTS),
        ("run rust -o run.nc", RESULTS | {"h5py"}),
        ("run paijmans --until 1 --seed 1", RESULTS),
        ("scan rust", RESULTS),
    ],
)
def test_a_warm_command_loads_only_what_it_needs(shell, line, needed):
    shell(line)
    printed = subprocess.check_output([sys.executable, "-c", LISTING, *line.split()])
    assert HEAVY & set(printed.decode(errors="replace").splitlines()[-1].split()) <= needed


def test_a_rule_file_can_still_import_dask(shell):
    pytest.importorskip("dask")
    shell("new mine.py --from rust")
    Path("mine.py").write_bytes(Path("mine.py").read_bytes() + b"import dask.array\n")
    subprocess.run([sys.executable, "-m", "kaimodels", "run", "mine.py"], check=True)
