"""One hexamer with serine sites alone, which switches at fixed levels of phosphorylation.

Its cycle cannot shrink, so less ATP can only make it longer.

Model: Paijmans, Lubensky and ten Wolde, Biophys. J. 113:157 (2017), Fig. 6B.
"""

from _single_hexamer import Hexamer
from pysb import Model
from sympy import Piecewise

from kaimodels.declare import mechanism, parameter

model = Model()
hexamer = Hexamer()

with mechanism("conformational_switch", "The number of serine phosphates decides"):
    top = parameter("n_top", 5, "", "least n_S at which the hexamer turns inactive", range=(0, 6))
    bottom = parameter("n_bottom", 1, "", "most n_S at which it turns active", range=(0, 6))
    hexamer.switch(
        Piecewise((hexamer.kconf0, hexamer.n_S >= top), (0, True)),
        Piecewise((hexamer.kconf0, hexamer.n_S <= bottom), (0, True)),
    )
