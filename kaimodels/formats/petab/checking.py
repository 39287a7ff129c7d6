"""What must hold between a problem's tables and its model, whether it was read or stored."""

import math
from collections import Counter
from collections.abc import Collection, Iterable

import networkx as nx

from kaimodels.errors import InputError, UnsupportedError, finite, unknown_name
from kaimodels.formats.petab import problem as parts
from kaimodels.formats.petab.priors import priors_of
from kaimodels.model.components import Compartment, Initial
from kaimodels.model.formulas import Formula, local_calls, names_in
from kaimodels.model.patterns import Complex
from kaimodels.model.plain import PlainModel
from kaimodels.model.validity import NAME, check_consistent, missing_from_monomers


def check_problem(problem: parts.PetabProblem) -> None:
    if not problem.measurements:
        raise InputError("The problem has no measurements.")
    model, species = problem.model, [name for name, _ in problem.species]
    table = [each.name for each in problem.parameters]
    observables = [each.name for each in problem.observables]
    check_consistent(model)
    named = [each.name for each in problem.experiments if each.name]
    for name in (problem.name, *table, *observables, *species, *named, *problem.targets):
        if not NAME.fullmatch(name):
            raise InputError(f"{name!r} is not a valid name.")
    if twice := _repeated(named) or _repeated(table + observables + species):
        raise InputError(f"'{twice}' is defined twice.")
    for name, each in problem.species:
        _check_species(name, each, model)
    for parameter in problem.parameters:
        _check_parameter(parameter, model)
    priors_of(problem)
    of_model = [*model.parameters, *model.observables, *model.expressions]
    known = {*table, *species, *of_model, *model.all_of(Compartment)}
    _check_observables(problem, known | problem.targets)
    _check_measurements(problem, known)


def _repeated(names: Iterable[str]) -> str | None:
    return next((name for name, count in Counter(names).items() if count > 1), None)


def _check_names(formula: Formula, known: Collection[str], model: PlainModel, where: str) -> None:
    for name in sorted(names_in(formula)):
        if name not in known:
            raise unknown_name("name", name, sorted(known), where)
        if name in model.expressions and local_calls(model.expand(name)):
            raise InputError(f"The expression '{name}' is local, so it cannot stand in {where}.")


def _check_species(name: str, species: Complex, model: PlainModel) -> None:
    place = f"In the mapping table, '{name}'"
    if name in model.parameters:
        raise InputError(f"{place} is also a parameter of the model. Give it another name.")
    if lack := next(missing_from_monomers(Initial(name, species, ""), model.monomers), None):
        raise InputError(f"{place} needs {lack}, which {model.name} lacks.")
    compartments, graph = model.all_of(Compartment), nx.empty_graph(len(species.molecules))
    bonds = Counter[int]()
    for index, molecule in enumerate(species.molecules):
        monomer, compartment = model.monomers[molecule.name], molecule.compartment
        if compartment and compartment not in compartments:
            raise unknown_name("compartment", compartment, compartments, "the mapping table")
        if (
            len(molecule.sites) < len(monomer.sites)
            or any(each.state is None and monomer.states_of(each.name) for each in molecule.sites)
            or (compartments and not compartment)
        ):
            raise InputError(
                f"{place} is a pattern, not one species: give every site of {molecule.name}, with "
                f"its state{', and its compartment' if compartments else ''}."
            )
        bonds.update(own := [number for each in molecule.sites for number in each.bond_numbers])
        graph.add_edges_from((index, f"bond {number}") for number in own)
    if set(bonds.values()) - {2} or nx.number_connected_components(graph) > 1:
        raise InputError(f"{place} is no species: each bond has two ends, and they join the whole.")


def _check_parameter(parameter: parts.PetabParameter, model: PlainModel) -> None:
    name, nominal = parameter.name, parameter.nominal
    if name in model.components and name not in model.parameters:
        raise InputError(
            f"The parameter table has the model's {model.components[name].place}, which is not a "
            "parameter."
        )
    if nominal is not None or not parameter.is_estimated:
        finite(f"The nominalValue of {name}", nominal)
    if not parameter.is_estimated:
        return
    if not parameter.low < parameter.high:
        raise InputError(
            f"The bounds of {name}, {parameter.low:g} and {parameter.high:g}, leave nothing to "
            "estimate. Widen them, or set estimate to false."
        )
    if name in model.parameters and model.parameters[name].integer:
        raise UnsupportedError(
            f"{name} is a whole number, which cannot be estimated. Set its estimate to false."
        )


def _check_observables(problem: parts.PetabProblem, known: set[str]) -> None:
    measured = {each.observable for each in problem.measurements}
    for each in (each for each in problem.observables if each.name in measured):
        placeholders = each.all_placeholders
        if each.name in known:
            raise InputError(
                f"The observableId '{each.name}' is also a name in the model or the condition "
                "table. Give the observable another."
            )
        if taken := _repeated([*known, each.name, *placeholders]):
            raise InputError(f"The placeholder '{taken}' of '{each.name}' is defined twice.")
        for column, formula, own in (
            ("observableFormula", each.formula, each.placeholders),
            ("noiseFormula", each.noise, (each.name, *placeholders)),
        ):
            _check_names(formula, known.union(own), problem.model, f"the {column} of '{each.name}'")


def _check_measurements(problem: parts.PetabProblem, known: set[str]) -> None:
    experiments = {each.name: each for each in problem.experiments}
    observables = {each.name: each for each in problem.observables}
    read = {name: names_in(o.formula) | names_in(o.noise) for name, o in observables.items()}
    defined = {each.name: _defined_by_period(problem, each, known) for each in problem.experiments}
    targets = problem.targets
    constants = {each.name for each in problem.parameters} | problem.model.parameters.keys()
    for each in problem.measurements:
        if each.experiment not in experiments or each.observable not in observables:
            raise InputError("A measurement has an unknown experiment or observable.")
        experiment, observable = experiments[each.experiment], observables[each.observable]
        place = each.place
        if not each.time >= experiment.begin:
            raise InputError(f"The simulation begins at time {experiment.begin:g}, after {place}.")
        finite(f"The value of {place}", each.value)
        if observable.distribution.startswith("log") and each.value <= 0:
            raise InputError(
                f"With {observable.distribution} noise, {place} must be above zero, not "
                f"{each.value:g}."
            )
        for column, given, wanted in (
            ("observableParameters", each.overrides, observable.placeholders),
            ("noiseParameters", each.noise_overrides, observable.noise_placeholders),
        ):
            if len(given) != len(wanted):
                raise InputError(
                    f"There are {len(given)} {column} in {place}, for {len(wanted)} placeholders."
                )
            for value in given:
                if not isinstance(value, str):
                    finite(f"Each of the {column} of {place}", value)
                elif value not in constants and value not in targets - known:
                    raise unknown_name("parameter", value, sorted(constants), place)
        used = read[each.observable].union(each.all_overrides)
        if unset := (used & targets) - defined[each.experiment][experiment.period_at(each.time)]:
            raise InputError(f"No condition has set '{min(unset)}' by {place}, which needs it.")


def _defined_by_period(
    problem: parts.PetabProblem, experiment: parts.PetabExperiment, known: set[str]
) -> list[set[str]]:
    """A name that only formulas use has no value until a condition gives it one."""
    model, times = problem.model, [each.time for each in experiment.periods]
    if not (times and math.isfinite(times[-1]) and times == sorted(set(times))):
        raise InputError(f"The periods of experiment '{experiment.name}' are out of order.")
    table, defined = {each.name for each in problem.parameters}, [known]
    for period in experiment.periods:
        place = f"experiment '{experiment.name}' at time {period.time:g}"
        if twice := _repeated(name for name, _ in period.changes):
            raise InputError(f"'{twice}' is set twice in {place}.")
        for name, formula in period.changes:
            if name in table:
                raise InputError(f"'{name}' is both in the parameter table and set by a condition.")
            _check_target(problem, name)
            _check_names(formula, defined[-1], model, f"the value of '{name}' in {place}")
            if len(defined) == 1 and (others := names_in(formula) - table):
                raise InputError(
                    f"The value of '{name}' in {place} uses '{min(others)}'. In the first period, "
                    "a condition may use only what is in the parameter table."
                )
        defined.append(defined[-1] | {name for name, _ in period.changes})
    return defined[1:]


def _check_target(problem: parts.PetabProblem, name: str) -> None:
    model, species = problem.model, dict(problem.species)
    part = model.components.get(name)
    if name in species or name in model.parameters:
        return
    if isinstance(part, Compartment):
        if part.size in model.expressions:
            raise InputError(
                f"A condition sets the compartment '{name}', whose size is the expression "
                f"'{part.size}'. Set the parameters of that."
            )
    elif part:
        raise InputError(
            f"A condition sets the model's {part.place}, but can set only a parameter, a "
            "compartment, or a species that is named in the mapping table."
        )
    elif not any(name in names for names in _names_read(problem)):
        raise unknown_name("targetId", name, [*model.parameters, *species], "the condition table")


def _names_read(problem: parts.PetabProblem) -> Iterable[Collection[object]]:
    for observable in problem.observables:
        yield names_in(observable.formula) | names_in(observable.noise)
    for experiment in problem.experiments:
        yield from (names_in(f) for period in experiment.periods for _, f in period.changes)
    yield from (each.all_overrides for each in problem.measurements)
