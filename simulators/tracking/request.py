"""What to track in single agents, and the code that reads it from a logged state."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy

from simulators import symbols
from simulators.agents.source import float_source
from simulators.arrays import Floats
from simulators.printing import function_source, module_source
from simulators.unevaluated import parts_of


@dataclass(frozen=True)
class TrackingRequest:
    """Formulas are of the kind's counters and of parameters."""

    kind: int
    quantities: tuple[tuple[str, sympy.Expr], ...] = ()
    plane: tuple[int, ...] = ()
    marks: tuple[tuple[frozenset[int], sympy.Basic], ...] = ()
    """For each, the rules that pass it, and its condition."""
    switches: tuple[int, ...] = ()

    @property
    def formulas(self) -> list[sympy.Basic]:
        return [formula for _, formula in (*self.quantities, *self.marks)]

    @property
    def rules(self) -> set[int]:
        """Those that are a switch or pass a mark."""
        return set(self.switches).union(*(rules for rules, _ in self.marks))

    def precision_problem(self, values_of: Callable[[str, sympy.Expr], Floats]) -> str | None:
        """A refusal, if a formula needs the last digits of a number that a double cannot hold."""
        named = [(f"tracked quantity '{name}'", formula) for name, formula in self.quantities]
        for what, formula in (*named, *(("condition of a mark", each) for _, each in self.marks)):
            for part in parts_of([formula]):
                is_cut = isinstance(part, sympy.Mod | sympy.floor | sympy.ceiling)
                if is_cut and not symbols.indices("p", part.args[0]):
                    values = abs(values_of(what, part.args[0]))
                    if (most := np.max(values, where=np.isfinite(values), initial=0)) > 2**53:
                        return (
                            f"The {what} takes {type(part).__name__} of a number that can reach "
                            f"{most:.3g}, and digits are lost beyond 2^53. Keep it smaller."
                        )
        return None


@dataclass(frozen=True)
class LogFormat:
    """All that a tracker must know of a kernel's log, for one request."""

    words: int
    """The length of a state in the log."""
    unpacking: tuple[str, ...]
    """Lines that set each counter `n<i>` of the request from `state`, or return -1 for a state
    that is not tracked."""
    ranges: tuple[range, ...]
    """The values that each quantity may take. Any other stops the run."""
    rules: tuple[int, ...]
    """The rule of each channel; -1 if it has none."""
    logged: tuple[bool, ...]
    """Whether each channel can change anything that is tracked."""


def tracking_source(log_format: LogFormat, request: TrackingRequest) -> str:
    constants = {
        "WORDS": log_format.words,
        "QUANTITIES": len(request.quantities),
        "MARKS": len(request.marks),
        "SWITCHES": len(request.switches),
        "RULELESS_MARKS": sum(1 << i for i, (rules, _) in enumerate(request.marks) if not rules),
    }
    held = (
        f"int({float_source(condition)}) << {i}" for i, (_, condition) in enumerate(request.marks)
    )
    body = [
        *log_format.unpacking,
        *(f"p{i} = p[{i}]" for i in symbols.indices("p", *request.formulas)),
        *(
            f"out[{i}] = {float_source(each)}  # {name!r}"
            for i, (name, each) in enumerate(request.quantities)
        ),
        "return " + (" | ".join(held) or "0"),
    ]
    return module_source(constants, function_source("describe(state, p, out)", body))
