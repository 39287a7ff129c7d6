"""A model's compiled forms for the site-graph kernel."""

from collections.abc import Sequence
from functools import cached_property

from kaimodels.compiler.contacts import Contacts
from kaimodels.compiler.rewriting import Rewrite
from kaimodels.compiler.sitegraph import species
from kaimodels.compiler.sitegraph.ports import Ports
from kaimodels.compiler.sitegraph.program import Builder, is_forest
from kaimodels.model.patterns import Complex
from kaimodels.model.plain import PlainModel
from simulators.sitegraph.program import SiteGraphProgram


class SiteGraphs:
    def __init__(self, model: PlainModel, rewrites: Sequence[Rewrite], contacts: Contacts) -> None:
        self.model, self.rewrites = model, rewrites
        self.ports = Ports(model.monomers, contacts.bonds)
        self.is_forest = is_forest(model, rewrites)
        self.width = species.code_width(self.ports)

    def builder(self) -> Builder:
        return Builder(self.model, self.rewrites, self.ports)

    @cached_property
    def program(self) -> SiteGraphProgram:
        return self.builder().finish()

    def encode(self, pattern: Complex) -> bytes:
        return species.encode(pattern, self.ports, is_forest=self.is_forest)

    def decode(self, code: bytes) -> Complex:
        return species.decode(code, self.ports)
