"""The name by which pickles of release 0.1 ask for their model."""

import kaimodels


def unpickle_model(structure: str, changes: tuple[tuple[str, float], ...]) -> object:
    return kaimodels.Model._unpickle(structure, changes)
