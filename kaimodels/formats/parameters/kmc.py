"""The .par format of KMC_KaiC, the program of Paijmans, Lubensky and ten Wolde."""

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
}
# Per key that chooses a mechanism, the values that can be honoured and what each means
_CHOICES: dict[str, dict[float, dict[str, str | None]]] = {
    "start_phosphorylated": {0: {}, 1: {"start": "phosphorylated"}},
    "nBseq": {6: {}, 0: {"kaiB_binding": None}},
    "nAseq": {6: {}},
}


def read_par(path: Path, text: str) -> tuple[list[tuple[str, float]], dict[str, Any]]:
    """Parameters, and the other fields of a `ParameterFile`."""
    rows, seen = [], dict[str, str]()
    rest: dict[str, Any] = {"settings": {}, "mechanisms": {}, "ignored": ()}
    for line, content in enumerate(text.splitlines(), 1):
        if not (words := content.partition("#")[0].split()):
            continue
        if len(words) != 2:
            raise InputError(
                f"{path}:{line}: expected a name and a value, not '{content.strip()}'."
            )
        key, given = words
        if seen.setdefault(key, given) != given:
            raise InputError(f"{path}:{line}: {key} is given as both {seen[key]} and {given}.")
        if key == "output_filename":
            rest["ignored"] = (f"{key} is not used; name the output with -o",)
            continue
        value = number(f"{path}:{line}: {key}", given)
        if key in SETTINGS:
            rest["settings"][SETTINGS[key]] = (
                int(value) if key == "rnd_seed" and value.is_integer() else value
            )
        elif key not in _CHOICES:
            rows.append((PARAMETERS.get(key, key), value))
        elif value in _CHOICES[key]:
            rest["mechanisms"] |= _CHOICES[key][value]
        else:
            allowed = " or ".join(f"{each:g}" for each in _CHOICES[key])
            raise InputError(
                f"{path}:{line}: {key} {given} cannot be honoured; it can be {allowed}. "
                "For anything else, edit a copy of the rule file."
            )
    return rows, rest
