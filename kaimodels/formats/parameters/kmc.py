"""The .par format of KMC_KaiC, the program of Paijmans, Lubensky and ten Wolde."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from kaimodels.errors import InputError, number

PARAMETERS = {
    "KaiA0": "kaiA_total",
    "KaiC0": "kaiC_total",
    "ATPfrac": "atp_fraction",
    "KATPoKADP": "K_atp_adp",
}
SETTINGS = {
    "rnd_seed": "seed",
    "tend": "until",
    "tequ": "after",
    "t_sample_incr": "dt",
    "volume": "volume",
    "tstartADP": "adp_phase",
}
# Per key that chooses a mechanism, the values that can be honoured and what each means
_CHOICES: dict[str, dict[float, dict[str, str | None]]] = {
    "start_phosphorylated": {0: {}, 1: {"start": "phosphorylated"}},
    "nBseq": {6: {}, 0: {"kaiB_binding": None}},
    "nAseq": {6: {}, 0: {"kaiA_sequestration": None}},
}
# Reactions of some forms of the program, which are absent at a rate of 0
_EXTRA_REACTIONS = ("kAkIDoff", "kCIATPoff", "kDSs", "kDTs", "kSUs", "kTUs")
# What the program reads past, or uses only for its own output
_WITHOUT_EFFECT = (
    *("interval_reg", "start_frac_reg", "KaiB0", "kBswitch_f", "dGIbindB", "ddGTDAbind"),
    *("nIADPAref", "dgICIU", "dgICIT", "dgICID", "dgICIS"),
)
_ADP_PHASE = ("tstartADP", "tendADP", "ATPfrac_ADPphase")
_OLDER_MOLECULES_PER_MICROMOLAR = 600


def read_par(path: Path, text: str) -> tuple[list[tuple[str, float]], dict[str, Any], list[str]]:
    """Parameters, the other fields of a `ParameterFile`, and what is not honoured."""
    remarks: list[str] = []
    entries = dict(_entries(path, text, remarks))
    if entries.pop("output_filename", None):
        remarks.append("output_filename is not used; name the output with -o")
    is_older = entries.pop("input_filename", None) is not None
    values = {key: _value(f"{path}:{line}: {key}", given) for key, (line, given) in entries.items()}
    if is_older:
        remarks.append("input_filename is not used, but marks an older form of the program")
        if "volume" in values:
            values["volume"] /= _OLDER_MOLECULES_PER_MICROMOLAR
            remarks[-1] += f", whose volume is molecules per µM: {values['volume']:g} µm³"
    settings = _adp_phase(values, remarks)
    rows, mechanisms, optional = [], dict[str, str | None](), {}
    for key, value in values.items():
        if key in SETTINGS:
            is_whole_seed = key == "rnd_seed" and value.is_integer()
            settings[SETTINGS[key]] = int(value) if is_whole_seed else value
        elif key in _CHOICES:
            mechanisms |= _choice(path, key, value, *entries[key])
        else:
            rows.append((PARAMETERS.get(key, key), value))
            if key in _EXTRA_REACTIONS:
                optional[key] = "the model has no such reactions" if value else ""
            elif key in _WITHOUT_EFFECT:
                optional[key] = "they do not change the program's reactions either"
            elif is_older:
                optional[rows[-1][0]] = "the model lacks such parameters"
    if values.get("nBseq") == 0 and values.get("nAseq") != 0 and values.get("KaiA0") != 0:
        remarks.append(
            "with nBseq 0 no KaiA is sequestered here, while the program sequesters it without "
            "KaiB unless nAseq is 0 too"
        )
    return rows, {"settings": settings, "mechanisms": mechanisms, "optional": optional}, remarks


def _entries(path: Path, text: str, remarks: list[str]) -> Iterator[tuple[str, tuple[int, str]]]:
    seen: dict[str, str] = {}
    for line, content in enumerate(text.splitlines(), 1):
        content = content.partition("#")[0].strip()
        if not (words := content.rstrip(";").split()):
            continue
        if not (words[0][0].isalpha() or any(map(str.isdigit, content))):
            remarks.append(f"line {line}, '{content}', is taken for a comment")
            continue
        if len(words) != 2 and not (len(words) > 2 and words[1].startswith("[")):
            raise InputError(f"{path}:{line}: expected a name and a value, not '{content}'.")
        key, given = words[0], " ".join(words[1:])
        if seen.setdefault(key, given) != given:
            raise InputError(f"{path}:{line}: {key} is given as both {seen[key]} and {given}.")
        yield key, (line, given)


def _value(what: str, given: str) -> float:
    if given.startswith("["):
        raise InputError(
            f"{what} is the placeholder {given}, and must be a finite number. Put one in its "
            "place; `kaimodels scan --over` runs through several."
        )
    return number(what, given)


def _adp_phase(values: dict[str, float], remarks: list[str]) -> dict[str, Any]:
    """The older forms can hold the ATP fraction at another value for a while."""
    given = {key: values.pop(key) for key in _ADP_PHASE if key in values}
    if len(given) < len(_ADP_PHASE):
        if given:
            absent = " and ".join(key for key in _ADP_PHASE if key not in given)
            remarks.append(f"{' and '.join(given)} cannot be used without {absent}")
        return {}
    start, end, level = given.values()
    if end <= start:
        return {}
    if values.get("ATPfrac", 1) != 1:
        remarks.append("after tendADP the ATP fraction returns to ATPfrac, but in the program to 1")
    return {"adp_phase": (PARAMETERS["ATPfrac"], level, start, end - start)}


def _choice(path: Path, key: str, value: float, line: int, given: str) -> dict[str, str | None]:
    if value not in _CHOICES[key]:
        allowed = " or ".join(f"{each:g}" for each in _CHOICES[key])
        raise InputError(
            f"{path}:{line}: {key} {given} cannot be honoured; it can be {allowed}. "
            "For anything else, edit a copy of the rule file."
        )
    return _CHOICES[key][value]
