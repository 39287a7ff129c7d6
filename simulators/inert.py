"""The name by which pickles of release 0.2 ask for the parts of a formula."""

from simulators.unevaluated import ExprCondPair, Max, Min, Piecewise, Sealed

__all__ = ["ExprCondPair", "Max", "Min", "Piecewise", "Sealed"]
