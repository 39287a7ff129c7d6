"""From templates of rules to a BNGL file, for the three kinds of random model."""


def filled_in(templates, generator, choices, rates):
    """Each {name} becomes one of its `choices`, and each K a rate within `rates`."""
    rules = []
    for template in templates:
        rule = template.format(**{key: generator.choice(each) for key, each in choices.items()})
        while "K" in rule:
            rule = rule.replace("K", f"{generator.uniform(*rates):.2f}", 1)
        rules.append(rule)
    return rules


def bngl_of(molecules, seeds, observables, functions, rules):
    blocks = {
        "molecule types": molecules,
        "seed species": "\n".join(f"{species} {count}" for species, count in seeds.items()),
        "observables": observables,
        "functions": functions,
        "reaction rules": "\n".join(rules),
    }
    return "".join(f"begin {name}\n{text.strip()}\nend {name}\n" for name, text in blocks.items())
