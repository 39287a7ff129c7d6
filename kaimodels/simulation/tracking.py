"""From a model's declared tracking and marks to the engine's request, and back to named arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kaimodels.compiler.compiled import Compiled
from kaimodels.errors import InputError, UnsupportedError, unknown_name
from kaimodels.model.plain import PlainModel
from simulators.tracking.request import TrackingRequest
from simulators.tracking.tracker import Tracks

MAX_MARKS = 60


@dataclass(frozen=True)
class TrackingOptions:
    """How closely a run follows single agents."""

    marks_only: bool = False
    agents: tuple[int, ...] = ()
    """Those whose trajectories are sampled."""
    count_from: float = 0.0
    """Switches before this time are not counted."""


def tracking_request(forms: Compiled, *, marks_only: bool = False) -> TrackingRequest:
    model, tracking = forms.model, forms.model.tracking
    if tracking is None:
        raise InputError(
            f"{model.label} does not say which agents to follow. "
            "Add kaimodels.declare.track(...) to its rule file."
        )
    if len(model.marks) > MAX_MARKS:
        raise UnsupportedError(f"A cycle can have at most {MAX_MARKS} marks.")
    number = {name: index for index, name in enumerate(model.directions)}
    for mark in model.marks:
        for name in set(mark.rules) - number.keys():
            raise unknown_name("rule", name, number, mark.place)
    marks = tuple(
        (
            frozenset(number[name] for name in mark.rules),
            forms.local_formula(mark.condition, tracking.monomer, mark),
        )
        for mark in model.marks
    )
    kind = 0 if forms.counter_obstacle else forms.layout.core_named[tracking.monomer].index
    if marks_only:
        return TrackingRequest(kind, marks=marks)
    quantities = {
        name: forms.local_formula(formula, tracking.monomer, tracking)
        for name, formula in tracking.quantities
    }
    plane = tuple(list(quantities).index(name) for name in tracking.plane)
    switches = tuple(number[name] for name in switch_names(model))
    return TrackingRequest(kind, tuple(quantities.items()), plane, marks, switches)


def switch_names(model: PlainModel) -> list[str]:
    """The declared switches that this variant still has."""
    declared = model.tracking.switches if model.tracking else ()
    return [name for name in declared if name in model.directions]


def axis(quantity: str) -> str:
    """The dimension over a quantity's values."""
    return f"{quantity}_value"


def track_variables(model: PlainModel, tracks: Tracks, agents: tuple[int, ...]) -> dict[str, Any]:
    """Variables and coordinates for a Dataset."""
    assert model.tracking
    found: dict[str, Any] = {"agent": ("agent", list(agents))}
    for index, (name, _) in enumerate(model.tracking.quantities):
        found[axis(name)] = (axis(name), list(tracks.ranges[index]))
        found[f"agent_{name}"] = (("time", "agent"), tracks.agents[:, :, index])
        found[f"agents_by_{name}"] = (("time", axis(name)), tracks.histograms[index])
    ranges = dict(zip(dict(model.tracking.quantities), tracks.ranges, strict=True))
    if plane := {name: ranges[name] for name in model.tracking.plane}:
        axes, shape = tuple(map(axis, plane)), tuple(map(len, plane.values()))
        found["occupancy"] = (("time", *axes), tracks.occupancy.reshape(-1, *shape))
        found["net_moves"] = (("time", "edge"), tracks.net_moves)
        for end, cells in zip(("from", "to"), tracks.edges.T, strict=True):
            for name, places in zip(plane, np.unravel_index(cells, shape), strict=True):
                found[f"edge_{end}_{name}"] = ("edge", places + plane[name].start)
        if switches := switch_names(model):
            found["switch"] = ("switch", switches)
            found["switch_counts"] = (("switch", *axes), tracks.switch_counts.reshape(-1, *shape))
    if model.marks:
        labels = np.array([mark.label for mark in model.marks])
        found["passage_time"] = ("passage", tracks.passage_times)
        found["passage_agent"] = ("passage", tracks.passage_agents)
        found["passage_mark"] = ("passage", labels[tracks.passage_marks])
    return found
