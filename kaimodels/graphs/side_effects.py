"""What a rule does to molecules that it does not show."""

from collections import Counter
from collections.abc import Iterator

from kaimodels.compiler.contacts import Contacts, End
from kaimodels.compiler.rewriting import Rewrite


def freed_sites(rewrite: Rewrite, contacts: Contacts) -> Iterator[tuple[End, str]]:
    """Each site that may lose its partner to the rule's deletions, with that partner's name."""
    for molecule in (rewrite.before[index] for index in sorted(rewrite.deleted)):
        settled = Counter(site.name for site in molecule.sites if site.bond not in ("+", "?"))
        for site in Counter(contacts.monomers[molecule.name].sites) - settled:
            for end in contacts.partners.get((molecule.name, site), ()):
                yield end, molecule.name
