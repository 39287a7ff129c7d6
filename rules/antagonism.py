"""One hexamer, whose threonine phosphates keep it active and serine phosphates turn it inactive.

Threonine is fast, so the ATP fraction sets how many serines the hexamer must gain before it
switches: with less ATP it goes more slowly, but round a smaller cycle.

Model: Paijmans, Lubensky and ten Wolde, Biophys. J. 113:157 (2017), Fig. 6A.
"""

from math import inf

from _single_hexamer import Hexamer
from pysb import Model
from sympy import exp

from kaimodels.declare import mechanism, parameter

model = Model()
hexamer = Hexamer()

with mechanism("threonine_site", "Threonine is phosphorylated fast, whatever the serine does"):
    hexamer.phosphotransfer("U", "T", 20, 10)
    hexamer.phosphotransfer("S", "D", 20, 10)
    hexamer.phosphotransfer("T", "D", 0.4, 0.2)

with mechanism("conformational_switch", "The excess of serine over threonine phosphates decides"):
    dg = parameter("dg_conf", 2, "kT", "effect of one phosphate", range=(-inf, inf))
    # The paper's formula has the opposite sign, against its own text; cycles then last under 1 h.
    bias = dg * (hexamer.n_S - hexamer.n_T) / 2
    hexamer.switch(hexamer.kconf0 * exp(bias), hexamer.kconf0 * exp(-bias))
