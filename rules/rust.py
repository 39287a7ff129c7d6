"""KaiC monomers cycle through U, T, D and S, and those that carry KaiB sequester KaiA.

Free KaiA speeds phosphorylation. D and S bind KaiB slowly, which delays sequestration, and KaiA
fights its own sequestration by driving SB back to DB: a positive feedback.

Model: Phong, Markson, Wilhoite and Rust, PNAS 110:1124 (2013).
Step rates: Rust et al., Science 318:809 (2007). docs/models.md says how each value reached us.
"""

from math import inf

from pysb import Expression, Initial, Model, Monomer, Observable, Rule
from sympy import Max

from kaimodels.declare import alternative, defaults, flux, fraction, mechanism, output, parameter

model = Model()
defaults(volume=2, method="ode", period=24, view="species")

# Molecules. KaiA is not one: its free concentration is algebraic.
KaiC = Monomer("KaiC", ["form", "KaiB"], {"form": ["U", "T", "D", "S"], "KaiB": ["no", "B"]})
U, T, D, S = (KaiC(form=form, KaiB="no") for form in "UTDS")
DB, SB = (KaiC(form=form, KaiB="B") for form in "DS")

# Parameters
kaiA_total = parameter("kaiA_total", 1.3, "µM", "KaiA monomers", amount=True)
kaiC_total = parameter("kaiC_total", 3.4, "µM", "KaiC monomers", amount=True)
atp_fraction = parameter("atp_fraction", 1, "", "ATP / (ATP + ADP) in the bulk", range=(0, 1))
K_atp_adp = parameter("K_atp_adp", 1, "", "dissociation constant of ATP over that of ADP")
K_half = parameter("K_half", 0.43, "µM", "free KaiA for half its effect")
kB = parameter("kB", 0.133, "1/h", "KaiB binds D or S")
held_by_SB = parameter("held_by_SB", 5, "", "KaiA monomers sequestered per SB")
held_by_DB = parameter("held_by_DB", 0.1, "", "KaiA monomers sequestered per DB")

phosphorylation_rates = {"UT": 0.479077, "TD": 0.212923, "SD": 0.505692, "US": 0.0532308}
basal_rates = {"TU": 0.21, "DT": 0, "DS": 0.31, "SU": 0.11}
kaiA_effects = {"TU": 0.0798462, "DT": 0.173, "DS": -0.319385, "SU": -0.133077}
k0 = {
    step: parameter(f"k{step}_0", value, "1/h", f"{step[0]} → {step[1]} without KaiA")
    for step, value in basal_rates.items()
}
kA = {
    step: parameter(f"k{step}_A", value, "1/h", f"{step[0]} → {step[1]} at saturating KaiA")
    for step, value in phosphorylation_rates.items()
} | {
    step: parameter(
        f"k{step}_A", value, "1/h", f"KaiA's effect on {step[0]} → {step[1]}", range=(-inf, inf)
    )
    for step, value in kaiA_effects.items()
}

Initial(U, kaiC_total)

kaiC = Observable("kaiC", KaiC())
in_form = {form: Observable(f"kaiC_{form}", KaiC(form=form)) for form in "UTDS"}
kaiC_DB = Observable("kaiC_DB", DB)
kaiC_SB = Observable("kaiC_SB", SB)

# Rates
kaiA_held = Expression("kaiA_held", held_by_SB * kaiC_SB + held_by_DB * kaiC_DB)
kaiA = Expression("kaiA", Max(0, kaiA_total - kaiA_held))
kaiA_activity = Expression("kaiA_activity", kaiA / (K_half + kaiA))
beta = Expression("beta", atp_fraction / (atp_fraction + K_atp_adp * (1 - atp_fraction)))

rate = {
    step: Expression(f"rate_{step}", beta * kA[step] * kaiA_activity)
    for step in phosphorylation_rates
}
# Clamped at zero: as published, S → U turns negative above 2.05 µM free KaiA, D → S above 14 µM.
rate |= {
    step: Expression(f"rate_{step}", Max(0, k0[step] + kA[step] * kaiA_activity))
    for step in basal_rates
}

# Mechanisms
with mechanism("phosphorylation", "KaiA and ATP drive phosphorylation"):
    U_to_T = Rule("U_to_T", U >> T, rate["UT"])
    Rule("T_to_D", T >> D, rate["TD"])
    Rule("S_to_D", S >> D, rate["SD"])
    Rule("U_to_S", U >> S, rate["US"])

with mechanism("dephosphorylation", "Phosphates leave whatever the ATP; T and U shed KaiB"):
    T_to_U = Rule("T_to_U", T >> U, rate["TU"])
    Rule("D_to_T", D >> T, rate["DT"])
    Rule("D_to_S", D >> S, rate["DS"])
    Rule("S_to_U", S >> U, rate["SU"])
    Rule("DB_to_T", DB >> T, rate["DT"])
    Rule("DB_to_SB", DB >> SB, rate["DS"])
    Rule("SB_to_U", SB >> U, rate["SU"])

with mechanism("kaiB_binding", "D and S bind KaiB slowly, and only then sequester KaiA"):
    Rule("D_binds_kaiB", D >> DB, kB)
    Rule("S_binds_kaiB", S >> SB, kB)

with mechanism("positive_feedback", "KaiA drives SB back to DB, and so frees more KaiA"):
    Rule("SB_to_DB", SB >> DB, rate["SD"])

# Outputs
output("phosphorylation", 1 - in_form["U"] / kaiC, "phosphorylated KaiC monomers")
output("inactive", (kaiC_DB + kaiC_SB) / kaiC, "KaiB-bound KaiC")
output("kaiA_free", fraction(kaiA, kaiA_total), "free KaiA")
output("kaiA_sequestered", fraction(kaiA_total - kaiA, kaiA_total), "sequestered KaiA")
for form in "UTDS":
    output(form, in_form[form] / kaiC, f"KaiC monomers in form {form}, with or without KaiB")

flux(U_to_T, T_to_U, per=kaiC)


@alternative("kaiB_binding")
def instant():
    """Every S holds KaiB at once and sequesters one KaiA dimer: the model of 2007."""
    held_by_S = parameter("held_by_S", 2, "", "KaiA monomers sequestered per S")
    Expression("kaiA_held", held_by_S * in_form["S"])
    output("inactive", in_form["S"] / kaiC, "KaiB-bound KaiC")


@alternative("positive_feedback")
def off():
    """SB is never phosphorylated again."""
