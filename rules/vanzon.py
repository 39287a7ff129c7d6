"""KaiC hexamers climb a ladder of phosphorylation while active, and descend it while inactive.

KaiA phosphorylates active hexamers and prefers the laggards. At the top a hexamer flips, binds
KaiB and, two steps down, sequesters KaiA, which holds the front runners back.

Model: van Zon, Lubensky, Altena and ten Wolde, PNAS 104:7420 (2007). Rates are plain mass action,
with no combinatorial factors. KaiB and sequestered KaiA come in pairs: the first binds at the
listed rate, the second at once, and both leave together. docs/models.md says how each value
reached us.
"""

from pysb import ANY, Expression, Initial, Model, Monomer, Observable, Rule

from kaimodels.declare import alternative, defaults, flux, fraction, mechanism, output, parameter

model = Model()
defaults(
    volume=2, method="ode", period=24, view="projection", view_sites=["form", "p", "A", "B1", "A1"]
)

# Molecules. KaiA stimulates KaiC on site A, and is sequestered on A1 and A2.
LEVELS = range(7)
p = [f"p{i}" for i in LEVELS]
KaiA = Monomer("KaiA", ["C"])
KaiB = Monomer("KaiB", ["C"])
KaiC = Monomer(
    "KaiC", ["form", "p", "A", "B1", "B2", "A1", "A2"], {"form": ["active", "inactive"], "p": p}
)
A, B = KaiA(C=None), KaiB(C=None)
bare = KaiC(A=None, B1=None, B2=None, A1=None, A2=None)


def C(i):
    return bare(form="active", p=p[i])


def AC(i):
    return C(i)(A=1) % KaiA(C=1)


def inactive_C(i):
    return bare(form="inactive", p=p[i])


def B2C(i):
    return inactive_C(i)(B1=1, B2=2) % KaiB(C=1) % KaiB(C=2)


def AB2C(i):
    return inactive_C(i)(B1=1, B2=2, A1=3) % KaiB(C=1) % KaiB(C=2) % KaiA(C=3)


def A2B2C(i):
    return inactive_C(i)(B1=1, B2=2, A1=3, A2=4) % KaiB(C=1) % KaiB(C=2) % KaiA(C=3) % KaiA(C=4)


def per_level(name, values, unit, meaning):
    return [parameter(f"{name}_{i}", values[i], unit, f"{meaning}, level {i}") for i in LEVELS]


# Parameters
kaiA_total = parameter("kaiA_total", 0.58, "µM", "KaiA dimers", amount=True)
kaiB_total = parameter("kaiB_total", 1.75, "µM", "KaiB dimers", amount=True)
kaiC_total = parameter("kaiC_total", 0.58, "µM", "KaiC hexamers", amount=True)
atp_fraction = parameter("atp_fraction", 1, "", "ATP / (ATP + ADP) in the bulk", range=(0, 1))
K_atp_adp = parameter("K_atp_adp", 1, "", "dissociation constant of ATP over that of ADP")

k_flip = per_level("k_flip", [1e-5, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 10], "1/h", "active → inactive")
k_flip_back = parameter("k_flip_back", 100, "1/h", "inactive → active")

kA_on = parameter("kA_on", 1.72e5, "1/(µM h)", "KaiA binds active KaiC")
kA_off = parameter("kA_off", 10, "1/h", "KaiA leaves active KaiC at level 0")
kA_off_step = parameter(
    "kA_off_step", 3, "", "factor by which each phosphate speeds KaiA's leaving"
)
k_cat = parameter("k_cat", 1, "1/h", "phosphorylation by bound KaiA, in pure ATP")
k_phos = parameter("k_phos", 0.025, "1/h", "spontaneous phosphorylation, in pure ATP")
k_dephos = parameter("k_dephos", 0.4, "1/h", "spontaneous dephosphorylation")

kB_on = per_level("kB_on", [2.97e4] + 6 * [2.97e6], "1/(µM h)", "the first KaiB binds")
kB_off = per_level("kB_off", [1000] + 6 * [100], "1/h", "two KaiB leave")
k_seq = per_level(
    "k_seq", [0, 2.97e12, 2.97e14, 2.97e14, 2.97e12, 0, 0], "1/(µM h)", "the first KaiA is held"
)
k_release = parameter("k_release", 100, "1/h", "two sequestered KaiA leave")
k_second = parameter("k_second", 1e20, "1/(µM h)", "the second KaiB or KaiA of a pair binds")

beta = Expression("beta", atp_fraction / (atp_fraction + K_atp_adp * (1 - atp_fraction)))

Initial(A, kaiA_total)
Initial(B, kaiB_total)
Initial(C(0), kaiC_total)

# Mechanisms
with mechanism("conformational_switch", "A hexamer turns inactive once fully phosphorylated"):
    flips = [Rule(f"flip_{i}", C(i) | inactive_C(i), k_flip[i], k_flip_back) for i in LEVELS]

with mechanism("kaiA_affinity", "KaiA binds less tightly with every phosphate"):
    leaving = [Expression(f"kaiA_leaves_{i}", kA_off * kA_off_step**i) for i in range(6)]

with mechanism("kaiA_stimulation", "KaiA binds an active hexamer and adds one phosphate"):
    catalysis = Expression("catalysis", beta * k_cat)
    for i in range(6):
        Rule(f"kaiA_binds_{i}", C(i) + A | AC(i), kA_on, leaving[i])
        Rule(f"kaiA_phosphorylates_{i}", AC(i) >> C(i + 1) + A, catalysis)

with mechanism("spontaneous_steps", "Without stimulating KaiA, a hexamer mostly loses phosphates"):
    gain = Expression("spontaneous_gain", beta * k_phos)
    for i in range(6):
        Rule(f"step_{i}_{i + 1}", KaiC(A=None, p=p[i]) | KaiC(A=None, p=p[i + 1]), gain, k_dephos)

with mechanism("kaiB_binding", "Two KaiB bind an inactive hexamer and keep it so"):
    for i in LEVELS:
        Rule(f"kaiB_binds_{i}", inactive_C(i) + B >> inactive_C(i)(B1=1) % KaiB(C=1), kB_on[i])
        Rule(f"kaiB_leaves_{i}", B2C(i) >> inactive_C(i) + B + B, kB_off[i])
    Rule("second_kaiB", KaiC(B1=ANY, B2=None) + B >> KaiC(B1=ANY, B2=2) % KaiB(C=2), k_second)


def sequester(rates):
    for i in LEVELS:
        Rule(f"kaiA_is_sequestered_{i}", B2C(i) + A >> AB2C(i), rates[i])
        Rule(f"kaiA_is_released_{i}", A2B2C(i) >> B2C(i) + A + A, k_release)
    Rule("second_kaiA", KaiC(A1=ANY, A2=None) + A >> KaiC(A1=ANY, A2=4) % KaiA(C=4), k_second)


with mechanism("kaiA_sequestration", "From level 4 down to 1, KaiB-bound KaiC holds two KaiA"):
    sequester(k_seq)

# Outputs
kaiA = Observable("kaiA", KaiA())
kaiB = Observable("kaiB", KaiB())
kaiC = Observable("kaiC", KaiC())
kaiA_unbound = Observable("kaiA_unbound", A)
kaiC_inactive = Observable("kaiC_inactive", KaiC(form="inactive"))
kaiC_sequestering = Observable("kaiC_sequestering", KaiC(A1=1) % KaiA(C=1))
at_level = [Observable(f"kaiC_{i}", KaiC(p=p[i])) for i in LEVELS]
kaiA_held = Observable("kaiA_held", KaiC(A1=ANY) + KaiC(A2=ANY))

phosphates = sum(i * at_level[i] for i in LEVELS)
output("phosphorylation", phosphates / (6 * kaiC), "phosphorylated KaiC monomers")
output("inactive", kaiC_inactive / kaiC, "inactive KaiC")
output("kaiA_free", fraction(kaiA_unbound, kaiA), "free KaiA")
output("kaiA_sequestered", fraction(kaiA_held, kaiA), "sequestered KaiA")

flux(flips[6], per=kaiC)


@alternative("kaiA_affinity")
def uniform():
    """KaiA binds every level as tightly as level 0."""
    for i in range(6):
        Expression(f"kaiA_leaves_{i}", kA_off)


@alternative("kaiA_sequestration")
def no_delay():
    """Levels 6 and 5 already sequester KaiA, as level 4 does."""
    sequester([k_seq[min(i, 4)] for i in LEVELS])


@alternative("kaiB_binding")
def concerted():
    """Both KaiB bind in one step, at a rate that goes with the square of free KaiB."""
    on = per_level("kB_on", [k.value for k in kB_on], "1/(µM² h)", "two KaiB bind")
    for i in LEVELS:
        Rule(f"kaiB_binds_{i}", inactive_C(i) + B + B | B2C(i), on[i], kB_off[i])


@alternative("kaiA_sequestration")
def concerted():  # noqa: F811
    """Both KaiA bind in one step, at a rate that goes with the square of free KaiA."""
    on = per_level("k_seq", [k.value for k in k_seq], "1/(µM² h)", "two KaiA are held")
    for i in LEVELS:
        Rule(f"kaiA_is_sequestered_{i}", B2C(i) + A + A | A2B2C(i), on[i], k_release)
