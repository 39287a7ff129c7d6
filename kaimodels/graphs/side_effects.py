"""A rule's side effects: what it does to molecules that it does not mention."""

from collections import Counter
from collections.abc import Iterable, Iterator

from kaimodels.compiler.contacts import Contacts, End
from kaimodels.compiler.rewriting import Rewrite
from kaimodels.model.components import Monomer
from kaimodels.model.patterns import Molecule


def open_sites(molecule: Molecule, monomer: Monomer) -> Iterable[str]:
    """The sites that may be bound to something that the pattern does not show."""
    shown = Counter(site.name for site in molecule.sites if site.bond not in ("+", "?"))
    return Counter(monomer.sites) - shown


def freed_sites(rewrite: Rewrite, contacts: Contacts) -> Iterator[tuple[End, str]]:
    """Each site that may lose its partner to the rule's deletions, with that partner's name."""
    for molecule in (rewrite.before[index] for index in sorted(rewrite.deleted)):
        for site in open_sites(molecule, contacts.monomers[molecule.name]):
            for end in contacts.partners.get((molecule.name, site), ()):
                yield end, molecule.name
