"""NFsim and RuleMonkey on a BNGL file, with complexes kept apart as in BioNetGen's networks."""

import re
import subprocess
import time
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import peers

MOST_MOLECULES = 10_000_000


def modernised(text: str) -> str:
    """BioNetGen no longer takes older names of blocks, nor a bond with one end for `!+`."""

    def bonded(pattern: re.Match[str]) -> str:
        ends = re.findall(r"!\d+", pattern[0])
        return re.sub(r"!\d+", lambda end: end[0] if ends.count(end[0]) > 1 else "!+", pattern[0])

    text = re.sub(r"\bmolecule[ _]types?\b", "molecule types", text)
    text = text.replace("reaction_rules", "reaction rules")
    return re.sub(r"(?:[^\s+,()]|\([^()]*\))+", bonded, text)


def write_xml(file: Path, folder: Path, values: Mapping[str, float] | None = None) -> Path:
    """The file's own actions are left out."""
    text = modernised(file.read_text(errors="replace"))
    blocks = re.findall(r"(?ms)^\s*begin\s+(?!model|actions|protocol).*?^\s*end\s[^\n]*", text)
    changes = [f'setParameter("{name}",{value})' for name, value in (values or {}).items()]
    (folder / "peer.bngl").write_text("\n".join([*blocks, *changes, "writeXML()\n"]))
    command = ["perl", peers.bionetgen() / "BNG2.pl", "peer.bngl"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=120)
    return folder / "peer.xml"


def nfsim(xml: Path, until: float, seed: int, timeout: float = 60) -> tuple[np.ndarray, float]:
    """The last observables, and the seconds by its own clock, which leaves out reading."""
    options = f"-sim {until!r} -oSteps 1 -seed {seed} -gml {MOST_MOLECULES} -cb -bscb -o peer.gdat"
    command = [peers.bionetgen() / "bin/NFsim", "-xml", xml.name, *options.split()]
    done = subprocess.run(command, cwd=xml.parent, capture_output=True, text=True, timeout=timeout)
    found = re.search(r"You just simulated \d+ reactions in ([\d.e+-]+)s", done.stdout)
    if not found:
        raise peers.Missing("it refuses this model")
    return np.loadtxt(xml.parent / "peer.gdat", ndmin=2)[-1, 1:], float(found[1])


def rulemonkey(xml: Path, until: float, seed: int) -> tuple[np.ndarray, float]:
    bngsim = peers.module("bngsim")
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            bngsim.RuleMonkeySession(str(xml)) as session,
        ):
            session.set_molecule_limit(MOST_MOLECULES)
            session.initialize(seed)
            began = time.perf_counter()
            session.simulate(0, until, 2)
            return np.array(session.get_observable_values()), time.perf_counter() - began
    except bngsim.BngsimError:
        raise peers.Missing("it refuses this model") from None
