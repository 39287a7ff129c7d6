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
        ("csv", "0.5,atp_fraction\n0.25,kB"),
        ("csv", "Value,Name\n0.5,atp_fraction\n0.25,kB"),
        ("csv", "atp_fraction,0.5,1\nkB,0.25,h^-1,slow; see 2|3"),
        ("csv", 'unit,notes,parameter,value\n,"dim,\nlight",atp_fraction,0.5\n1/h,slow,kB,0.25'),
        ("csv", "name;low;Value (fit);Unit\natp_fraction;0;0,5;-\nkB;0,1;0,25;per hour"),
        ("csv", ",name,value\n0,atp_fraction,0.5\n1,kB,0.25"),
        ("csv", "atp_fraction,kB\n0.5,0.25"),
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
        ("a.csv", "name,value,unit\nkB,0,25", "decimal"),
        ("a.csv", "name,value\nkB,0,25", "decimal"),
        ("a.csv", "K_half,1,µM\nkB,0,25", "decimal"),
        ("a.csv", "name,old,new\nkB,1,2", "cannot tell which"),
        ("a.csv", "name,value,unit\nkB,2,1/min", "given in 1/min, but rust takes it in 1/h"),
        ("a.csv", "K_half,430,nM", "given in nM"),
        ("a.csv", "name,value,unit\nK_half,1,uM\nkB,,1/h", "a.csv:3: expected"),
        ("a.csv", "unit,value,name\n1/h,n/a,kB\nuM,1,K_half", "a.csv:2: kB must be a finite"),
        ("a.csv", "1/h,n/a,kB\nuM,1,K_half", "kB has no number"),
        ("a.par", "ATPfrac [PARAM1]", "placeholder"),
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
        ("a.ods", "", "must end in"),
        ("a.csv", "name,estimate,ref\nkB,0.2±0.1,12", "cannot tell which"),
        ("a.csv", "name,paper,estimate\nkB,12,~0.2", "cannot tell which"),
        ("a.csv", "name,measured,paper\nkB,,12", "cannot tell which"),
        ("a.csv", "name,rate,sd\nkB,slow,12", "cannot tell which"),
        ("a.csv", "kB,0.2 1/h,12", "cannot tell which"),
        ("a.csv", "kB,n/a,12", "cannot tell which"),
        ("a.csv", "kaiA_total,1300,nmol/L", "given in nmol/L"),
        ("a.csv", "kaiA_total,1300,molecules", "given in molecules"),
        ("a.csv", "kaiA_total,0.04,mg/mL", "given in mg/mL"),
        ("a.csv", "name,value (1/min)\nkB,2", "given in 1/min"),
        ("a.csv", "name,rate_per_min\nkB,2", "given in per_min"),
        ("a.csv", "name,value,unit\nkB,5,h", "given in h, but rust takes it in 1/h"),
        ("a.csv", "kB,5,µM⁻¹ h⁻¹", "takes it in 1/h"),
    ],
)
def test_what_cannot_be_read_is_named(name, text, message, write):
    with pytest.raises(km.InputError, match=message):
        km.read_parameters(write(name, text)).apply("rust")


@pytest.mark.parametrize(
    "text",
    [
        "name,value (1/h)\nkB,0.25",
        "name,estimate,source\nkB,0.25,Rust 2007",
        "kB,0.25,hr⁻¹,10.1126/1148596",
        "kB,0.25,Per Hour\nkaiA_total,1.3,µmol/L\nkaiC_total,3.4,nmol mL^(-1)",
    ],
)
def test_the_right_unit_passes_however_it_is_written(text, write):
    assert km.read_parameters(write("a.csv", text)).apply("rust").values["kB"] == 0.25


def test_an_unknown_unit_is_mentioned(write):
    with pytest.warns(km.KaimodelsWarning, match="'1/fortnight' is unknown"):
        km.read_parameters(write("a.csv", "name,value,unit\nkB,2,1/fortnight")).apply("rust")


def test_a_workbook_reads_like_text(tmp_path):
    pd.DataFrame({"name": ["kB", "K_half"], "value": [1.234, 2]}).to_excel(tmp_path / "a.xlsx")
    assert km.read_parameters(tmp_path / "a.xlsx").values == {"kB": 1.234, "K_half": 2}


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


OLDER = """
input_filename input.dat
volume 1200
interval_reg 1.0
ATPfrac_ADPphase 0.4;
tstartADP 0.5
tendADP 0.75
tend 1
(a remark <-> without its sign)
kCIATPoff 0.0
kAkIDoff 0.3
kNew 1
nAseq 0
nBseq 0
kUT 0.7
"""


def test_an_older_par_file_is_honoured_as_far_as_it_can_be(write):
    with pytest.warns(km.KaimodelsWarning) as said:
        file = km.read_parameters(write("older.par", OLDER))
        model = file.apply("paijmans")
    bare = km.load("paijmans").without("kaiB_binding", "kaiA_sequestration")
    assert model == bare.with_parameters(kUT=0.7)
    phase = ("atp_fraction", 0.4, 0.5, 0.25)
    assert file.settings == {"volume": 2, "until": 1, "adp_phase": phase}
    text = " ".join(str(each.message) for each in said)
    assert all(word in text for word in ("2 µm³", "interval_reg", "kAkIDoff", "kNew", "line 9"))
    assert "kCIATPoff" not in text
