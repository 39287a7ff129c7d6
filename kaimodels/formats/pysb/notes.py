"""What `kaimodels.declare` adds to a `pysb.Model`. Pickles of one name this module."""

from dataclasses import dataclass, field
from typing import Any

import pysb

from kaimodels.model import components as parts


@dataclass
class Notes:
    description: str = ""
    defaults: parts.Defaults = field(default_factory=parts.Defaults)
    mechanisms: dict[str, parts.Mechanism] = field(default_factory=dict)
    details: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Per component, the fields that PySB has no place for."""
    measurements: list[parts.Component] = field(default_factory=list)

    def add(self, name: str, /, **details: Any) -> None:
        self.details.setdefault(name, {}).update(details)


def notes_of(model: pysb.Model) -> Notes:
    return vars(model).setdefault("_kaimodels_notes", Notes())
