"""Parameter files as people save them."""

import pandas as pd
import pytest
from helpers import reference

import kaimodels as km

VALUES = {"atp_fraction": 0.5, "kB": 0.25}
PAR = """
# written for this test
rnd_seed 3
output_filename out
tend 18
tequ 1
t_sample_incr 1
volume 40
start_phosphorylated 1
KaiA0 0
KaiC0 0.6
ATPfrac 1.0
KATPoKADP 0.1
nAseq 6
nBseq 0
kICIBon 2.0
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        ("toml", "atp_fraction = 0.5\nkB = 0.25\n"),
        ("toml", "[parameters]\natp_fraction = 0.5\nkB = 2.5e-1"),
        ("json", '{"atp_fraction": 0.5,\n"kB": 0.25}'),
        ("csv", "atp_fraction,0.5\nkB,0.25\n"),
        ("csv", "My values, 3 May\n\nname,value\n atp_fraction , 0.5,\n,\nkB,0.25\n\n"),
        ("csv", "sep=;\nParamètre;Valeur\natp_fraction;0,5\nkB;0,25\n;\n"),
        ("csv", '"atp_fraction","0,5"\n"kB","2,5E-01"'),
        ("csv", "atp_fraction\t0.5\nkB\t0.250"),
    ],
)
def test_every_spelling_reads_alike(suffix, text, encoding, tmp_path):
    path = tmp_path / f"values.{suffix}"
    path.write_text(text, encoding=encoding, newline="\r\n")
    assert km.read_parameters(path).apply("rust") == km.load("rust").with_parameters(VALUES)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "kB;1,000", "could be 1000 or 1"),
        ("a.csv", "kB;1.000\nK_half;0,5", "could be 1000 or 1"),
        ("a.csv", "kB,0,25", "decimal"),
        ("a.csv", "kB,fast\nK_half,1", "kB has no number"),
        ("a.csv", "kB,\nK_half,1", "kB has no number"),
        ("a.csv", "kB,0.2 1/h\nK_half,1", "kB"),
        ("a.csv", "K_half,1\nkB,fast", "a.csv:2: kB must be a finite number"),
        ("a.csv", "kB,nan", "finite number"),
        ("a.csv", "kB,1\nkB,2", "both 1 and 2"),
        ("a.csv", "", "no rows"),
        ("a.json", '{"kB": 1, "kB": 2}', "both 1 and 2"),
        ("a.json", '{"kB": true}', "finite number"),
        ("a.json", "[1]", "names and numbers"),
        ("a.toml", "kb = 1", "Did you mean 'kB'"),
        ("a.toml", "kB = ", "Cannot read"),
        ("a.par", "nAseq 3", "nAseq 3 cannot be honoured"),
        ("a.par", "kFoo 3", "kFoo"),
        ("a.xlsx", "", "must end in"),
    ],
)
def test_what_cannot_be_read_is_named(name, text, message, write):
    with pytest.raises(km.InputError, match=message):
        km.read_parameters(write(name, text)).apply("rust")


def test_a_par_file_sets_up_the_whole_run(write, shell):
    write("alone.par", PAR)
    said = shell("run paijmans --params alone.par -o trace.csv").stderr
    assert "output_filename" in said
    assert "seed 3" in said
    trace = pd.read_csv("trace.csv").set_index("time")
    assert list(trace.index) == list(range(1, 19))
    rows = reference("paijmans_traces").query("experiment == 'kaiC_alone'").set_index("time")
    for name in ("phosphorylation", "S", "inactive"):
        # One run of 20 times the volume, against the mean of 40
        error = rows[f"{name}_sd"] * (1 / 20 + 1 / 40) ** 0.5
        assert ((trace[name][rows.index] - rows[name]).abs() < 4.5 * error).all()
    assert (
        "does not use rnd_seed, tend"
        in shell("show paijmans --params alone.par --only size").stderr
    )
