"""The name by which pickles of release 0.2 ask for the colours of a graph."""

from kaimodels.graphs.control_coefficients import ControlCoefficients

Shares = ControlCoefficients
