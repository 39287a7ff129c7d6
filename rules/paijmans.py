"""KaiC hexamers in which every nucleotide and phosphate is followed, with detailed balance.

Bound to the CII ring, KaiA swaps ADP for ATP, and so drives phosphotransfer. The forms S and D
trap ADP in the CI ring and T frees it. With enough ADP there, the hexamer turns inactive, binds
six KaiB and then sequesters KaiA.

Model: Paijmans, Lubensky and ten Wolde, PLoS Comput. Biol. 13:e1005415 (2017). Parameters have the
names and values of the authors' program, KMC_KaiC. Energies are in kT.
"""

from math import inf

from pysb import Expression, Initial, Model, Monomer, MultiState, Observable, Rule, Tag
from sympy import Integer, Piecewise, exp, log

from kaimodels.declare import (
    alternative,
    defaults,
    draw_sites,
    flux,
    fraction,
    mark,
    mechanism,
    output,
    parameter,
    track,
)

model = Model()
defaults(volume=2, method="agents", period=24, view="sites")

# Molecules. KaiB is in excess, so a site only notes whether it has one.
FORMS = "UTDS"
KaiA = Monomer("KaiA", ["C"])
KaiC = Monomer(
    "KaiC",
    ["form", "A_CII", *6 * ["CII"], *6 * ["CI"], *6 * ["B"], *6 * ["A_CI"]],
    {
        "form": ["active", "inactive"],
        "CII": [f"{X}_{nucleotide}" for X in FORMS for nucleotide in ("ATP", "ADP")],
        "CI": ["ATP", "ADP"],
        "B": ["empty", "KaiB"],
    },
)


def energy(name, value, meaning):
    return parameter(name, value, "kT", meaning, range=(-inf, inf))


def per_form(name, values, meaning):
    return {
        X: energy(name + X, g, f"{meaning}, per {X}") for X, g in zip(FORMS, values, strict=True)
    }


# Parameters
kaiA_total = parameter("kaiA_total", 0.6, "µM", "KaiA dimers", amount=True)
kaiC_total = parameter("kaiC_total", 0.6, "µM", "KaiC hexamers", amount=True)
atp_fraction = parameter("atp_fraction", 1, "", "ATP / (ATP + ADP) in the bulk", range=(0, 1))
K_atp_adp = parameter("K_atp_adp", 0.1, "", "dissociation constant of ATP over that of ADP")

kCIhyd = parameter("kCIhyd", 1, "1/h", "hydrolysis in a CI pocket")
kCIADPoff0 = parameter("kCIADPoff0", 1.5, "1/h", "ADP leaves a CI pocket, with no barrier")
dgACIAct = per_form("dgACIAct", [0, -0.8, 0.4, 0.8], "barrier to that, under six KaiB")
dgICIAct = per_form("dgICIAct", [-0.2, -0.8, 0.4, 0.8], "barrier to that, with six KaiB")

kconf0 = parameter("kconf0", 10, "1/h", "switching between equally stable forms")
ddGTDconf = energy("ddGTDconf", 19, "by how much each ADP in CI favours the inactive form")
nIADPconfref = parameter("nIADPconfref", 5, "", "ADP in CI at which bare forms are equally stable")

kACIBon = parameter("kACIBon", 0.1, "1/h", "KaiB binds an active hexamer")
kACIBoff = parameter("kACIBoff", 10, "1/h", "a KaiB leaves an active hexamer")
kICIBon = parameter("kICIBon", 2, "1/h", "KaiB binds an inactive hexamer")
kICIBoff = parameter("kICIBoff", 0.01, "1/h", "a KaiB leaves an inactive hexamer")
kACIAon = parameter("kACIAon", 1e6, "1/(µM h)", "KaiA binds a CI site, active")
kACIAoff = parameter("kACIAoff", 10, "1/h", "a KaiA leaves CI, under six KaiB")
kICIAon = parameter("kICIAon", 1e6, "1/(µM h)", "KaiA binds a CI site, inactive")
kICIAoff = parameter("kICIAoff", 0.1, "1/h", "a KaiA leaves CI, with six KaiB")

kCIIhyd0 = parameter("kCIIhyd0", 1, "1/h", "hydrolysis in a CII pocket, without KaiA")
kCIIhydA = parameter("kCIIhydA", 1, "1/h", "hydrolysis in a CII pocket, with KaiA")
kCIInucloff0 = parameter("kCIInucloff0", 0, "1/h", "ATP leaves a CII pocket, without KaiA")
kCIInucloffA = parameter("kCIInucloffA", 0.6, "1/h", "ATP leaves a CII pocket, with KaiA")
kCIIAon = parameter("kCIIAon", 1e3, "1/(µM h)", "KaiA binds CII, active and all U")
kCIIAoff = parameter("kCIIAoff", 1, "1/h", "KaiA leaves CII, active and all U")
dGICII = energy("dGICII", 10, "cost of KaiA on the CII ring of an inactive hexamer")
dgACII = per_form("dgACII", [0, -0.3, 1, 2], "cost of KaiA on the CII ring")

transfer = {"UT": 0.5, "TU": 1.78, "TD": 0.4, "DT": 0.2, "SD": 1.5, "DS": 2, "US": 0.15, "SU": 0.2}
k = {(X, Y): parameter(f"k{X}{Y}", transfer[X + Y], "1/h", f"{X} → {Y}") for X, Y in transfer}

# Observables. Called on the tag x, each counts within the hexamer that reacts.
x = Tag("x")
N = {X: Observable(f"N_{X}", KaiC(CII=f"{X}_ATP") + KaiC(CII=f"{X}_ADP")) for X in FORMS}
kaiC_inactive = Observable("kaiC_inactive", KaiC(form="inactive"))
adp_in_CI = Observable("adp_in_CI", KaiC(CI="ADP"))
kaiB_bound = Observable("kaiB_bound", KaiC(B="KaiB"))
kaiA_on_CII = Observable("kaiA_on_CII", KaiC(A_CII=1) % KaiA(C=1))
kaiA_on_CI = Observable("kaiA_on_CI", KaiC(A_CI=1) % KaiA(C=1))
inactive, n, b, a, s = kaiC_inactive(x), adp_in_CI(x), kaiB_bound(x), kaiA_on_CII(x), kaiA_on_CI(x)
n_T, n_S = N["T"](x) + N["D"](x), N["S"](x) + N["D"](x)
six_kaiB = b > 5


def either(condition, if_true, if_false):
    return Piecewise((if_true, condition), (if_false, True))


def summed(energies):
    return sum(N[X](x) * energies[X] for X in FORMS)


def change(name, rate, **sites):
    """A rule that takes a site from one state to another, at a rate that may be local."""
    before = KaiC({site: states[0] for site, states in sites.items()})
    after = KaiC({site: states[1] for site, states in sites.items()})
    if rate.has(x):
        before, after = before @ x, after @ x
    return Rule(name, before >> after, Expression(f"{name}_rate", rate))


# Mechanisms
with mechanism("kaiA_affinity", "KaiA binds CII less well as the hexamer is phosphorylated"):
    cost = {X: Expression(f"kaiA_cost_{X}", dgACII[X]) for X in FORMS}

with mechanism("kaiA_stimulation", "One KaiA binds the CII ring"):
    G_A = summed(cost) + inactive * dGICII
    Rule(
        "kaiA_binds_CII",
        KaiC(A_CII=None) @ x + KaiA(C=None) | (KaiC(A_CII=1) % KaiA(C=1)) @ x,
        Expression("kaiA_binds_CII_rate", kCIIAon * exp(-G_A / 2)),
        Expression("kaiA_leaves_CII_rate", kCIIAoff * exp(G_A / 2)),
    )

with mechanism("CII_nucleotides", "CII hydrolyses ATP, and exchanges with the bulk if KaiA is on"):
    exchange = either(a > 0, kCIInucloffA, kCIInucloff0)
    loss = either(a > 0, kCIIhydA, kCIIhyd0) + (1 - atp_fraction) * exchange
    gain = atp_fraction * exchange / K_atp_adp
    for X in FORMS:
        change(f"{X}_loses_ATP", loss, CII=(f"{X}_ATP", f"{X}_ADP"))
        change(f"{X}_gains_ATP", gain, CII=(f"{X}_ADP", f"{X}_ATP"))

with mechanism("phosphotransfer", "A subunit takes a phosphate from ATP, or returns one to ADP"):
    phosphorylations = []
    for X, Y in ("UT", "TD", "SD", "US"):
        bias = a * (cost[Y] - cost[X]) / 2
        forward = change(f"{X}_to_{Y}", k[X, Y] * exp(-bias), CII=(f"{X}_ATP", f"{Y}_ADP"))
        change(f"{Y}_to_{X}", k[Y, X] * exp(bias), CII=(f"{Y}_ADP", f"{X}_ATP"))
        phosphorylations.append(forward)

# The next barrier, and KaiA's release from CI, follow KaiB and not the conformation, whatever
# the parameters' names suggest. The authors' program does so, and it made the published results.
with mechanism("switch_control", "Antagonism: S and D trap ADP in CI, and T frees it"):
    G_off = Expression("G_off", either(six_kaiB, summed(dgICIAct), summed(dgACIAct)))

with mechanism("CI_nucleotides", "CI hydrolyses ATP, and replaces ADP whatever the bulk holds"):
    change("CI_hydrolyses_ATP", kCIhyd, CI=("ATP", "ADP"))
    change("CI_replaces_ADP", kCIADPoff0 * exp(-G_off(x)), CI=("ADP", "ATP"))

with mechanism("conformational_switch", "ADP in CI, KaiB and sequestered KaiA favour inactivity"):
    G_conf = (
        ddGTDconf * (nIADPconfref - n)
        + a * dGICII
        + b * log((kICIBoff / kICIBon) / (kACIBoff / kACIBon))
        + s * log((kICIAoff / kICIAon) / (kACIAoff / kACIAon))
    )
    change("inactivation", kconf0 * exp(-G_conf / 2), form=("active", "inactive"))
    change("activation", kconf0 * exp(G_conf / 2), form=("inactive", "active"))

with mechanism("kaiB_binding", "KaiB binds CI slowly, one at a time"):
    # The rate is per hexamer, so the empty sites share it.
    per_empty_site = either(six_kaiB, 0, either(inactive > 0, kICIBon, kACIBon) / (6 - b))
    kaiB_off = either(inactive > 0, kICIBoff, kACIBoff)
    change("kaiB_binds", per_empty_site, B=("empty", "KaiB"))
    change("kaiB_leaves", kaiB_off, B=("KaiB", "empty"))

with mechanism("kaiA_sequestration", "A full ring of KaiB holds up to six KaiA"):
    kaiA_on = either(six_kaiB, either(inactive > 0, kICIAon, kACIAon), 0)
    kaiA_off = either(six_kaiB, kICIAoff, kACIAoff)
    Rule(
        "kaiA_binds_CI",
        KaiC(A_CI=None) @ x + KaiA(C=None) | (KaiC(A_CI=1) % KaiA(C=1)) @ x,
        Expression("kaiA_binds_CI_rate", kaiA_on),
        Expression("kaiA_leaves_CI_rate", kaiA_off),
    )


def start_with(**forms):
    """Active, bare hexamers with ATP in CI. Each CII subunit draws its form and its nucleotide."""
    six = {"CII": "U_ATP", "CI": "ATP", "B": "empty", "A_CI": None}
    hexamer = KaiC(form="active", A_CII=None)({site: MultiState(*6 * [six[site]]) for site in six})
    nucleotides = {"ATP": atp_fraction, "ADP": 1 - atp_fraction}
    chances = {f"{X}_{each}": forms[X] * nucleotides[each] for X in forms for each in nucleotides}
    draw_sites(Initial(hexamer, kaiC_total), CII=chances)


Initial(KaiA(C=None), kaiA_total)
with mechanism("start", "Every subunit starts unphosphorylated"):
    start_with(U=1)

# Outputs
kaiA = Observable("kaiA", KaiA())
kaiC = Observable("kaiC", KaiC())
kaiA_unbound = Observable("kaiA_unbound", KaiA(C=None))
output("phosphorylation", 1 - N["U"] / (6 * kaiC), "phosphorylated KaiC monomers")
output("inactive", kaiC_inactive / kaiC, "inactive KaiC")
output("kaiA_free", fraction(kaiA_unbound, kaiA), "free KaiA")
output("kaiA_sequestered", fraction(kaiA_on_CI, kaiA), "sequestered KaiA")
for X in FORMS:
    output(X, N[X] / (6 * kaiC), f"KaiC monomers in form {X}")

# Single hexamers
mark("start", rules=phosphorylations, when=inactive < 1, begins="t_active")
mark("halfway", when=(inactive > 0) & six_kaiB, begins="t_inactive")
flux(mark="halfway", per=kaiC)
counts = {"n_T": n_T, "n_S": n_S} | {f"N_{X}": N[X](x) for X in FORMS}
track(KaiC, counts, plane=["n_T", "n_S"], switches="inactivation")


@alternative("kaiA_affinity")
def uniform():
    """KaiA binds CII equally well whatever its phosphorylation."""
    for X in FORMS:
        Expression(f"kaiA_cost_{X}", Integer(0))


@alternative("switch_control")
def total_phosphorylation():
    """Every phosphate traps ADP alike, so that D keeps its effect and T and S have half of it."""
    dg_phosphate = energy("dg_phosphate", 0.2, "barrier to ADP leaving CI, per phosphate")
    per_U = either(six_kaiB, dgICIAct["U"], dgACIAct["U"])
    Expression("G_off", dg_phosphate * (n_T + n_S) + per_U * N["U"](x))


@alternative("start")
def phosphorylated():
    """Subunits start in a mix of forms, as after incubation with KaiA."""
    start_with(U=0.35, T=0.10, D=0.40, S=0.15)


@alternative("kaiB_binding")
def explicit():
    """KaiB is a molecule that switches its fold, binds CI and holds KaiA. Its values are ours."""
    # These four are not the authors'. There is one KaiB for each KaiC monomer. It switches as fast
    # as all hexamers could bind it, and stays switched as long as it stays on an active hexamer.
    # At the level that this gives, KaiB binds at the published rates.
    total = parameter("kaiB_total", 3.6, "µM", "KaiB monomers", amount=True)
    k_switch = parameter("kBswitch", 0.33, "1/h", "free KaiB takes the fold that binds")
    k_revert = parameter("kBrevert", 10, "1/h", "free KaiB returns to its ground state")
    level = parameter("kaiB_level", 0.115, "µM", "switched KaiB at which kICIBon and kACIBon hold")

    KaiB = Monomer("KaiB", ["fold", "C", "A"], {"fold": ["ground", "switched"]})
    ground, switched = KaiB(fold="ground"), KaiB(fold="switched")
    Initial(ground(C=None, A=None), total)
    # KaiC's site A_CI stays unused, and its site B still notes whether it has a KaiB.
    on_CI = KaiC(B=("KaiB", 1)) % switched(C=1)
    Observable("kaiB_switched", switched(C=None))
    Observable("kaiB_bound", on_CI)
    Observable("kaiA_on_CI", KaiC(B=("KaiB", 1)) % switched(C=1, A=2) % KaiA(C=2))

    Rule("kaiB_switches", ground(C=None, A=None) | switched(C=None, A=None), k_switch, k_revert)
    binds = Expression("kaiB_binds_rate", per_empty_site / level)
    Rule("kaiB_binds", KaiC(B="empty") @ x + switched(C=None) >> on_CI @ x, binds)
    leaves = Expression("kaiB_leaves_rate", kaiB_off)
    Rule("kaiB_leaves", on_CI @ x >> KaiC(B="empty") @ x + switched(C=None), leaves)

    with mechanism("kaiA_sequestration"):
        Rule(
            "kaiA_binds_CI",
            switched(A=None) @ x + KaiA(C=None) | (switched(A=1) % KaiA(C=1)) @ x,
            Expression("kaiA_binds_CI_rate", kaiA_on),
            Expression("kaiA_leaves_CI_rate", kaiA_off),
        )
    return KaiB
