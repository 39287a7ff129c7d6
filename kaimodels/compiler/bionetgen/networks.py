"""Having BioNetGen expand a model.

It sees only placeholders for rates, parameters and sizes, so that one network serves every
parameter set, and no user's name meets its expression parser.
"""

import re
import tempfile
from contextlib import closing
from pathlib import Path

import sympy

from kaimodels.compiler.bionetgen.net_file import read_net
from kaimodels.compiler.bionetgen.program import bionetgen_folder, run_bionetgen
from kaimodels.compiler.contacts import Contacts
from kaimodels.compiler.expansion import MAX_REACTIONS, MAX_SPECIES
from kaimodels.compiler.rates import Numbering
from kaimodels.errors import UnsupportedError
from kaimodels.formats.bngl import language
from kaimodels.model import components as parts
from kaimodels.model import formulas
from kaimodels.model.patterns import Complex, side_text
from kaimodels.model.plain import PlainModel
from kaimodels.model.starts import drawn_species
from simulators.network import Network

_SECONDS, _SECONDS_IF_CHAINS = 180, 8
_LARGEST_CHAIN = 12
_PROGRESS = re.compile(r"Iteration\s+\d+:\s+(\d+) species\s+(\d+) rxns")


def generate_network(
    model: PlainModel, contacts: Contacts, obstacle: str
) -> tuple[list[Complex], Network]:
    for rule in model.rules.values():
        if rule.total_rate:
            raise UnsupportedError(f"{rule.place} uses total_rate, which no network honours.")
    if certain := contacts.chain_makers(unconditional=True):
        raise _endless(certain, "has no end")
    folder = bionetgen_folder(f"{model.label} is beyond the built-in compiler: {obstacle}.")
    chain_makers = contacts.chain_makers()
    written = [
        *(each.pattern for each in model.initials),
        *(p for r in model.rules.values() for p in (*r.reactants, *r.products)),
    ]
    largest = max([_LARGEST_CHAIN, *(len(each.molecules) for each in written)])
    # Complexes of the allowed size can only make ones within this bound, so none is cut unseen.
    joined = max([2, *(len(each.reactants) for each in model.directions.values())])
    bound = f",max_agg=>{joined * largest}" if chain_makers else ""
    writer = _Writer(model)
    actions = f"generate_network({{overwrite=>1,max_iter=>{10 * MAX_SPECIES}{bound}}})\n"
    with tempfile.TemporaryDirectory() as workplace:
        (Path(workplace) / "model.bngl").write_text(writer.text() + actions)
        seconds = _SECONDS_IF_CHAINS if chain_makers else _SECONDS
        try:
            with closing(run_bionetgen(folder, ["model.bngl"], Path(workplace), seconds)) as lines:
                for sizes in filter(None, map(_PROGRESS.match, lines)):
                    if int(sizes[1]) > MAX_SPECIES or int(sizes[2]) > MAX_REACTIONS:
                        raise _endless(
                            chain_makers, f"passes {sizes[1]} species and {sizes[2]} reactions"
                        )
        except TimeoutError:
            raise _endless(chain_makers, f"is still growing after {seconds} s") from None
        net = (Path(workplace) / "model.net").read_text()
    complexes, network = read_net(net, model, writer.meanings)
    if chain_makers and any(len(each.molecules) > largest for each in complexes):
        raise _endless(chain_makers, f"holds complexes of over {largest} molecules")
    return complexes, network


def _endless(chain_makers: list[parts.Component], symptom: str) -> UnsupportedError:
    cause = f", as {chain_makers[0].place} can polymerise" if chain_makers else ""
    return UnsupportedError(
        f"The network {symptom}{cause}. Limit the size of complexes through the rules' context, "
        "or export the model as .bngl and run it in NFsim."
    )


class _Writer:
    def __init__(self, model: PlainModel) -> None:
        self.model, self.numbering = model, Numbering(model)
        self.meanings: dict[str, sympy.Expr] = {}
        """What each placeholder stands for, in the engines' symbols."""
        self.functions: list[str] = []
        self._observable_names = {name: f"o{i}" for i, name in enumerate(model.observables)}

    def text(self) -> str:
        model = self.model
        compartments = [
            f"{name} {each.dimension} {self._placeholder(each.size, each)} {each.parent or ''}"
            for name, each in model.all_of(parts.Compartment).items()
        ]
        energies = [
            f"{each.pattern} {self._placeholder(each.energy, each)}"
            for each in model.all_of(parts.EnergyPattern).values()
        ]
        rules = [
            line
            for index, each in enumerate(model.directions.values())
            for line in self._rule(index, each)
        ]
        seeds = {
            f"{'$' * each.fixed}{species} 1": None
            for each in model.initials
            for species, _ in drawn_species(each)
        }
        blocks = [
            language.block("parameters", (f"{name} 1" for name in self.meanings)),
            language.block("compartments", compartments),
            language.molecule_types(model),
            # BioNetGen refuses a model with no seed species, even one that makes its own.
            language.block("seed species", seeds or self._made_from_nothing()),
            language.observables(model, self._observable_names.__getitem__),
            language.block("functions", self.functions),
            language.block("energy patterns", energies),
            language.block("reaction rules", rules),
        ]
        return f"begin model\n{''.join(blocks)}end model\n"

    def _made_from_nothing(self) -> list[str]:
        made = (
            p
            for each in self.model.directions.values()
            if not each.reactants
            for p in each.products
        )
        return [f"{species} 1" for species in dict.fromkeys(made)]

    def _placeholder(self, formula: str | formulas.Formula | None, user: parts.Component) -> str:
        name = f"k{len(self.meanings)}"
        expanded = sympy.Integer(1) if formula is None else self.model.expand(formula)
        self.meanings[name] = self.numbering.numbered(expanded, user)
        return name

    def _rule(self, index: int, direction: parts.Direction) -> list[str]:
        rule = direction.rule
        if rule.energy:
            if direction.name != rule.name:
                return []
            barrier = ",".join(
                self._placeholder(each, rule) for each in (rule.rate, rule.reverse_rate)
            )
            return [f"R{index}: {rule} Arrhenius({barrier}){language.keywords(direction)}"]
        formula = self.model.expand(direction.rate)
        if calls := formulas.local_calls(formula):
            rate = f"f{index}({','.join(sorted({call.args[0].name for call in calls}))})"
            # A factor of its own keeps BioNetGen from merging this rule's reactions with another's.
            own = self._placeholder(None, rule)
            body = language.bngl_formula(formula, lambda part: self._local_name(part, rule))
            self.functions.append(f"{rate} = {own}*{body}")
        else:
            rate = self._placeholder(formula, rule)
        sides = f"{side_text(direction.reactants)} -> {side_text(direction.products)}"
        return [f"R{index}: {sides} {rate}{language.keywords(direction)}"]

    def _local_name(self, part: formulas.Formula, rule: parts.Rule) -> str:
        if part.is_Symbol:
            return self._placeholder(part, rule)
        return f"{self._observable_names[part.name]}({part.args[0].name})"
