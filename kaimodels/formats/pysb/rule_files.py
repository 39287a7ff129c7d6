"""Reading a rule file, by running it."""

import inspect
from pathlib import Path

import pysb
from pysb.core import SelfExporter

from kaimodels.errors import InputError
from kaimodels.formats.pysb.reading import from_pysb
from kaimodels.formats.pysb.sandbox import fresh_pysb, run_file
from kaimodels.model.plain import PlainModel


def read_rule_file(path: Path) -> PlainModel:
    with fresh_pysb():
        names = run_file(path)
        found = names.get("model")
        if not isinstance(found, pysb.Model):
            found = SelfExporter.default_model
        if found is None:
            raise InputError(f"{path} defines no model: a rule file calls pysb.Model() first.")
        return from_pysb(found, path.stem, inspect.cleandoc(names.get("__doc__") or ""))
