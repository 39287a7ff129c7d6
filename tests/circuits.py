"""Small circuits whose feedback is known from the textbooks."""

REPRESSILATOR = """
names = ["LacI", "TetR", "CI"]
mRNA, protein = ({n: Monomer(prefix + n) for n in names} for prefix in ("m", ""))
Parameter("alpha", 216), Parameter("leak", 0.2), Parameter("beta", 5), Parameter("one", 1)
for n, before in zip(names, names[-1:] + names):
    repressor = Observable(f"{before}_total", protein[before]())
    rate = Expression(f"promoter_{n}", leak + alpha / (1 + repressor**2))
    Rule(f"transcribe_{n}", None | mRNA[n](), rate, one)
    Rule(f"translate_{n}", mRNA[n]() >> mRNA[n]() + protein[n](), beta)
    Rule(f"degrade_{n}", protein[n]() >> None, beta)
"""
PROMOTERS = """
names = "ABC"
gene = {n: Monomer("g" + n, ["op"]) for n in names}
mRNA = {n: Monomer("m" + n) for n in names}
protein = {n: Monomer(n, ["dna"]) for n in names}
Parameter("on", 1), Parameter("off", 9), Parameter("k", 0.5), Parameter("one", 1)
for n, before in zip(names, "CAB"):
    g, r = gene[n], protein[before]
    Initial(g(op=None), one)
    Rule(f"repress_{n}", g(op=None) + r(dna=None) | g(op=1) % r(dna=1), on, off)
    Rule(f"transcribe_{n}", g(op=None) >> g(op=None) + mRNA[n](), k)
    Rule(f"translate_{n}", mRNA[n]() >> mRNA[n]() + protein[n](dna=None), k)
    Rule(f"lose_m{n}", mRNA[n]() >> None, k)
    Rule(f"lose_{n}", protein[n](dna=None) >> None, k)
"""
_GENE = """
  g{0}(op,op) + {1}(d) <-> g{0}(op!1,op).{1}(d!1) 1, 224
  g{0}(op!+,op) + {1}(d) <-> g{0}(op!+,op!1).{1}(d!1) 1, 9
  g{0}(op,op) -> g{0}(op,op) + m{0}() 0.5
  g{0}(op!+) -> g{0}(op!+) + m{0}() 5e-4
  m{0}() -> m{0}() + {0}(d) 0.167
  m{0}() + Null() -> Null() 0.0058
  {0}(d) + Null() -> Null() 0.0012
"""
OPERATORS = f"""
begin molecule types
  Null()
  {"".join(f"g{n}(op,op){chr(10)}m{n}(){chr(10)}{n}(d){chr(10)}" for n in ("Lac", "Tet", "CI"))}
end molecule types
begin seed species
  Null() 1
  gLac(op,op) 1
  gTet(op,op) 1
  gCI(op,op) 1
end seed species
begin reaction rules
  {_GENE.format("Lac", "CI")}{_GENE.format("Tet", "Lac")}{_GENE.format("CI", "Tet")}
end reaction rules
"""
ONE_TYPE_EACH = """
ids = {"id": ["a", "b"]}
Monomer("G", ["id", "op"], ids), Monomer("M", ["id"], ids), Monomer("P", ["id", "dna"], ids)
Parameter("k", 1)
for n, other in ("ab", "ba"):
    g, r = G(id=n), P(id=other)
    Initial(g(op=None), k)
    Rule(f"repress_{n}", g(op=None) + r(dna=None) | g(op=1) % r(dna=1), k, k)
    Rule(f"transcribe_{n}", g(op=None) >> g(op=None) + M(id=n), k)
    Rule(f"translate_{n}", M(id=n) >> M(id=n) + P(id=n, dna=None), k)
Rule("lose_M", M() >> None, k)
Rule("lose_P", P(dna=None) >> None, k)
"""
TOGGLE = """
Monomer("U"), Monomer("V"), Parameter("a", 10), Parameter("one", 1)
Observable("u", U()), Observable("v", V())
Rule("make_U", None | U(), Expression("to_U", a / (1 + v**2)), one)
Rule("make_V", None | V(), Expression("to_V", a / (1 + u**2)), one)
"""
CASCADE = """
Monomer("Ras", ["b"]), Monomer("Raf", ["b", "s"], {"s": ["off", "on"]})
for name in ("MEK", "ERK"):
    Monomer(name, ["b", "s"], {"s": ["U", "P", "PP"]})
for name in ("PP1", "PP2A", "MKP"):
    Monomer(name, ["b"])
Parameter("a", 1000), Parameter("d", 150), Parameter("k", 150), Parameter("total", 1)
for each in (Ras(), Raf(s="off"), MEK(s="U"), ERK(s="U"), PP1(), PP2A(), MKP()):
    Initial(each(b=None), total)

def catalyse(enzyme, target, old, new):
    name = f"{enzyme.monomer.name}_{target.name}_{old}"
    both = enzyme(b=1) % target(b=1, s=old)
    Rule(f"{name}_binds", enzyme(b=None) + target(b=None, s=old) | both, a, d)
    Rule(f"{name}_acts", both >> enzyme(b=None) + target(b=None, s=new), k)

catalyse(Ras(), Raf, "off", "on"), catalyse(PP1(), Raf, "on", "off")
for kinase, target, phosphatase in ((Raf(s="on"), MEK, PP2A()), (MEK(s="PP"), ERK, MKP())):
    for low, high in (("U", "P"), ("P", "PP")):
        catalyse(kinase, target, low, high), catalyse(phosphatase, target, high, low)
catalyse(ERK(s="PP"), Raf, "on", "off")
"""
SHUTTLE = """
begin compartments
  cytosol 3 1
  envelope 2 1 cytosol
  nucleus 3 1 envelope
end compartments
begin molecule types
  M()
  Per()
end molecule types
begin seed species
  M()@cytosol 1
end seed species
begin observables
  Molecules inside Per()@nucleus
  Molecules messages M()
end observables
begin functions
  open() 1/(1 + inside^4)
  saturated() 0.6/(0.5 + messages)
end functions
begin reaction rules
  0 -> M()@cytosol open()
  M()@cytosol -> 0 saturated()
  M()@cytosol -> M()@cytosol + Per()@cytosol 0.4
  Per()@cytosol <-> Per()@nucleus 1.9, 1.3
  Per()@cytosol -> 0 0.3
end reaction rules
"""
TITRATION = """
Monomer("A", ["r"]), Monomer("R", ["a"]), Monomer("G", ["p"]), Monomer("mA"), Monomer("mR")
Parameter("k", 1), Parameter("fast", 50)
Initial(G(p=None), k)
Rule("activate", G(p=None) + A(r=None) | G(p=1) % A(r=1), k, fast)
for message, protein in ((mA, A(r=None)), (mR, R(a=None))):
    Rule(f"transcribe_{message.name}", G(p=ANY) >> G(p=ANY) + message(), fast)
    Rule(f"translate_{message.name}", message() >> message() + protein, k)
    Rule(f"lose_{message.name}", message() >> None, k)
    Rule(f"lose_protein_of_{message.name}", protein >> None, k)
Rule("capture", A(r=None) + R(a=None) >> A(r=1) % R(a=1), fast)
Rule("destroy", A(r=1) % R(a=1) >> R(a=None), k)
"""
PLAIN_ENZYMES = """
for name in ("X", "Xp", "Y", "Yp", "XpY", "YpX"):
    Monomer(name)
Parameter("k", 1)
for enzyme, substrate, both, product in ((Xp, Y, XpY, Yp), (Yp, X, YpX, Xp)):
    Initial(enzyme(), k), Initial(substrate(), k)
    Rule(f"bind_{substrate.name}", enzyme() + substrate() | both(), k, k)
    Rule(f"act_on_{substrate.name}", both() >> enzyme() + product(), k)
    Rule(f"reset_{substrate.name}", product() >> substrate(), k)
"""
