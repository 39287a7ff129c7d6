"""Features of the rule language that not every way of running a model has."""

from kaimodels.model import components as parts
from kaimodels.model.plain import PlainModel


def needs_network(model: PlainModel) -> str | None:
    """Why only a network from BioNetGen can run the model; None if nothing says so."""
    for part in model.components.values():
        match part:
            case parts.Compartment():
                return f"it has the {part.place}"
            case parts.EnergyPattern() | parts.Rule(energy=True):
                return f"{part.place} is energy-based"
            case parts.Rule(law=parts.RateLaw(kind)) | parts.Rule(reverse_law=parts.RateLaw(kind)):
                return f"{part.place} has the rate law {kind}, which is one of whole species"
            case parts.Rule(priority=priority) if priority:
                return f"{part.place} has a priority"
            case parts.Observable(count_unique=True):
                return f"{part.place} counts by the option CountUnique"
    return None


def beyond_counters(model: PlainModel) -> str | None:
    """Why complexes as rows of counters cannot run the model, whatever its bonds."""
    for part in model.components.values():
        match part:
            case parts.Rule(total_rate=True):
                return f"{part.place} has a total rate"
            case parts.Rule(filters=[first, *_]):
                return f"{part.place} has the filter {first}"
            case parts.Observable() if any(each.quantifier for each in part.patterns):
                return f"{part.place} has a quantifier"
            case parts.Observable(anchored=True):
                return f"{part.place} is counted from the first molecule of its pattern"
    return needs_network(model)
