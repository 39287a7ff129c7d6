"""The chemistry that `antagonism` and `fixed_cycle` share: one KaiC hexamer, no KaiA or KaiB.

A pocket holds ATP with probability β while the hexamer is active, and never while it is inactive.
A subunit gains a phosphate at β·k and loses one at (1 − β)·k.

Model and values: Paijmans, Lubensky and ten Wolde, Biophys. J. 113:157 (2017), Table 1.
"""

from pysb import Expression, Initial, Monomer, MultiState, Observable, Rule, Tag

from kaimodels.declare import defaults, flux, mark, mechanism, output, parameter, track


class Hexamer:
    """Declares, in the current model, all but the threonine site and the switch."""

    def __init__(self):
        defaults(method="agents", period=24, view="sites")
        states = {"form": ["active", "inactive"], "CII": ["U", "T", "D", "S"]}
        self.KaiC = KaiC = Monomer("KaiC", ["form", *6 * ["CII"]], states)
        self.x = x = Tag("x")

        total = parameter("kaiC_total", 1, "molecules", "KaiC hexamers, which never interact")
        alpha = parameter("atp_fraction", 1, "", "ATP / (ATP + ADP) in the bulk", range=(0, 1))
        K = parameter("K_atp_adp", 0.1, "", "dissociation constant of ATP over that of ADP")
        gamma = parameter("gamma", 0.25, "", "rate of hydrolysis over that of ADP release")
        self.kconf0 = parameter("kconf0", 0.2, "1/h", "scale of the switching rates")
        Initial(KaiC(form="active", CII=MultiState(*6 * ["U"])), total)

        kaiC = Observable("kaiC", KaiC())
        active = Observable("kaiC_active", KaiC(form="active"))
        N = {X: Observable(f"N_{X}", KaiC(CII=X)) for X in "UTDS"}
        self.n_T, self.n_S = N["T"](x) + N["D"](x), N["S"](x) + N["D"](x)
        self.beta = active(x) * alpha / (alpha + K * (1 - alpha) + gamma)

        with mechanism("serine_site", "Serine is phosphorylated slowly"):
            self.phosphotransfer("U", "S", 0.4, 0.2)

        output("phosphorylation", 1 - N["U"] / (6 * kaiC), "phosphorylated KaiC monomers")
        output("inactive", 1 - active / kaiC, "inactive KaiC")
        for X in "UTDS":
            output(X, N[X] / (6 * kaiC), f"KaiC monomers in form {X}")

        mark("activation", rules="activation")
        flux(mark="activation", per=kaiC)
        counts = {"n_T": self.n_T, "n_S": self.n_S}
        track(KaiC, counts, plane=["n_T", "n_S"], switches=["inactivation", "activation"])

    def phosphotransfer(self, X, Y, gain, loss):
        """Form X gains a phosphate to become Y, and Y loses it again."""
        k_gain = parameter(f"k{X}{Y}", gain, "1/h", f"{X} → {Y} with ATP in the pocket")
        k_loss = parameter(f"k{Y}{X}", loss, "1/h", f"{Y} → {X} with ADP in the pocket")
        self._change(f"{X}_to_{Y}", "CII", X, Y, self.beta * k_gain)
        self._change(f"{Y}_to_{X}", "CII", Y, X, (1 - self.beta) * k_loss)

    def switch(self, inactivation, activation):
        """The hexamer changes conformation at these rates."""
        self._change("inactivation", "form", "active", "inactive", inactivation)
        self._change("activation", "form", "inactive", "active", activation)

    def _change(self, name, site, before, after, rate):
        step = self.KaiC({site: before}) @ self.x >> self.KaiC({site: after}) @ self.x
        Rule(name, step, Expression(f"{name}_rate", rate))
