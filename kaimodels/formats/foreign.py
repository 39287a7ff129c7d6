"""Recognising model files of other programs, to say what they are."""

import re
from pathlib import Path

from kaimodels.errors import UnsupportedError
from kaimodels.support.files import read_text

_SIGNATURES = {
    r"\A\s*<[\s\S]*<ListOfMoleculeTypes": "BioNetGen's XML. Load the .bngl file that it came from",
    r"\A\s*<[\s\S]*<sbml": (
        "SBML, which kaimodels writes but does not read. Convert it to BNGL, as with "
        "`bionetgen atomize`"
    ),
    r"^format_version:": "a PEtab problem, not a model. `kaimodels fit` takes one by itself",
    r"^\s*%(agent|init|var|obs):": (
        "Kappa, which kaimodels does not read. Write its rules in BNGL or PySB"
    ),
    r"^\s*begin reactions\s+\d+\s+[\d,]+\s+[\d,]+\s": (
        "a network that BioNetGen made, not rules. Load the .bngl file that it came from"
    ),
}
_BNGL = r"^\s*begin (reaction.rules|seed.species)"


def refuse_foreign(path: Path) -> None:
    if (suffix := path.suffix.lower()) == ".py":
        return
    text = read_text(path)
    for sign, what in _SIGNATURES.items():
        if re.search(sign, text, re.MULTILINE) or (suffix == ".ka" and what.startswith("Kappa")):
            raise UnsupportedError(f"{path} is {what}.")
    if suffix != ".bngl" and re.search(_BNGL, text, re.MULTILINE):
        raise UnsupportedError(f"{path} is BNGL, so its name must end in .bngl.")
