"""What the actions of a BNGL file ask for, as plain data."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy

from kaimodels.errors import InputError, KaimodelsError, UnsupportedError, unknown_name
from kaimodels.formats.bngl.expressions import parse_formula
from kaimodels.formats.bngl.namespace import checked, read_pattern
from kaimodels.formats.bngl.perl import Unquoted
from kaimodels.formats.bngl.syntax import Call, read_call
from kaimodels.model import components as parts
from kaimodels.model.formulas import Formula, names_in, symbol
from kaimodels.model.patterns import Complex
from kaimodels.model.plain import PlainModel

_METHODS = {"ode": "ode", "cvode": "ode", "ssa": "ssa", "nf": "agents", "pla": "ssa", "psa": "ssa"}
_NUMBERS = ("t_start", "t_end", "n_steps", "atol", "rtol", "equil")
_ONLY_NUMBERS = {"par_min", "par_max", "n_scan_pts", "sample_times"}
_REFUSED = ("stop_if", "max_sim_steps", "output_step_interval", "argfile", "netfile")
_NFSIM_FLAGS_OF_NO_EFFECT = (
    *("v", "b", "cb", "bscb", "gml", "utl", "notf", "ogf", "nocslf", "seed", "ss", "o"),
    *("connect", "dump", "rxnlog", "logbuffer", "printconnected", "trackconnected"),
)
_READ_WITH_THE_MODEL = ("setOption", "setModelName", "version", "codename", "substanceUnits")
_WRITES_FILES = re.compile(r"write\w+|visualize|to\w+|setOutputDir|generate_hybrid_model")


class NFsimOptions(NamedTuple):
    """Those that change NFsim's results, though not ours."""

    tells_complexes: bool
    depth: int | None
    """Its utl: through how many molecules it looks for matches after an event."""


@dataclass(frozen=True)
class Simulate:
    method: str
    suffix: str
    numbers: dict[str, Formula]
    """Those of t_start, t_end, n_steps, atol, rtol and equil that are given."""
    sample_times: tuple[Formula, ...]
    continues: bool
    nfsim: NFsimOptions | None
    """None unless the method is nf."""
    until_steady: bool
    keeps_state: bool


@dataclass(frozen=True)
class Scan:
    parameter: str
    suffix: str
    values: tuple[Formula, ...]
    resets: bool
    body: tuple["Action", ...]


@dataclass(frozen=True)
class SetParameter:
    name: str
    """Of a parameter, a formula of parameters, or a compartment, whose size is meant."""
    value: Formula


@dataclass(frozen=True)
class SetAmount:
    species: Complex
    value: Formula
    adds: bool


@dataclass(frozen=True)
class SaveOrReset:
    what: str
    """Concentrations or Parameters."""
    label: str
    restores: bool


Action = Simulate | Scan | SetParameter | SetAmount | SaveOrReset


class Actions:
    """All are read before any is run, so that a refusal comes at once."""

    def __init__(self, model: PlainModel, script: parts.Script) -> None:
        self._model, self._script, self._renamed = model, script, dict(script.renamed)
        self.remarks: list[str] = []
        """Where BioNetGen would do otherwise."""
        self.changed: set[str] = set()
        """The names that are given new values."""
        self.prints_functions = False
        self.approximate: str | None = None
        """A method that the file names, and that kaimodels lacks."""
        self.seed: int | None = None
        self.skipped: dict[str, None] = {}
        """The actions that write files."""
        self._has_simulated = False
        self._set_to_formula: dict[Complex, bool] = {}
        self._limits: list[dict[str, Any]] = []
        self._is_in_protocol = False
        self.steps = list(self._read(script.actions))

    def _read(self, texts: Iterable[str]) -> Iterator[tuple[str, Action]]:
        for call in map(read_call, texts):
            if call.name == "quit":
                return
            if "^" in re.sub(r"\"[^\"]*\"|'[^']*'", "", call.text):
                self.remarks.append(f"In {call.text}, ^ is a power; BioNetGen takes it for XOR.")
            if any(re.search(r"(?<![\w)])-[\d.]+(\^|\*\*)", str(x)) for x in call.options.values()):
                self.remarks.append(f"In {call.text}, -2^2 is -4; BioNetGen makes it 4 there.")
            for name in sorted(_ONLY_NUMBERS & call.options.keys()):
                if any(map(_is_quoted_formula, _listed(call.options[name]))):
                    self.remarks.append(
                        f"In {call.text}, {name} is worked out; BioNetGen takes only numbers there."
                    )
            try:
                yield from ((call.text, each) for each in self._actions(call))
            except KaimodelsError as error:
                raise type(error)(f"{call.text}: {error}") from None

    def _actions(self, call: Call) -> list[Action]:
        name, options = call.name, call.options
        match name, call.arguments:
            case ("simulate_protocol", _):
                return self._protocol()
            case ("simulate", _):
                return [self._simulate(options.get("method"), options)]
            case _ if name.startswith("simulate_"):
                return [self._simulate(name.removeprefix("simulate_"), options)]
            case ("parameter_scan", _):
                return [self._scan(options)]
            case ("bifurcate", _):
                ends = {"par_min": options.get("par_max"), "par_max": options.get("par_min")}
                stem = f"{options['suffix']}_" if "suffix" in options else ""
                return [
                    self._scan(options | way | {"reset_conc": "0", "suffix": stem + title})
                    for title, way in (("forward", {}), ("backward", ends))
                ]
            case ("setParameter", [str(target), str(value)]):
                return [SetParameter(self._parameter(target), self._formula(value))]
            case ("setVolume", [str(target), str(value)]):
                target = self._renamed.get(f"compartment {target}", target)
                if target not in (known := self._model.all_of(parts.Compartment)):
                    raise unknown_name("compartment", target, known)
                self.changed.add(target)
                return [SetParameter(target, self._formula(value))]
            case ("setConcentration" | "addConcentration", [str(text), str(value)]):
                species = checked(read_pattern(text, self._renamed), self._model.monomers)
                action = SetAmount(species, self._formula(value), name.startswith("add"))
                self._remark_on_amount(action, call.text)
                return [action]
            case _ if found := re.fullmatch(r"(save|reset)(Concentrations|Parameters)", name):
                label = "".join(map(str, call.arguments))
                return [SaveOrReset(found[2], label, restores=found[1] == "reset")]
            case ("generate_network", _):
                self._limits.append({k: v for k, v in options.items() if k.startswith("max_")})
                if self._limits[-1] != self._limits[0]:
                    raise UnsupportedError("A second network, with other limits, is not supported.")
            case _ if _WRITES_FILES.fullmatch(name) and "simulate" not in call.text:
                self.skipped[name] = None
            case _ if name not in _READ_WITH_THE_MODEL:
                raise UnsupportedError(f"The action {name} is not supported in this form.")
        return []

    def _remark_on_amount(self, action: SetAmount, text: str) -> None:
        """BioNetGen works out an amount that is a formula only when it simulates."""
        inputs = names_in(self._model.expand(action.value))
        if inputs & self._model.observables.keys() and not self._has_simulated:
            self.remarks.append(
                f"In {text}, observables have their start values. Before a simulation, BioNetGen "
                "leaves out of them each amount that is given by a parameter."
            )
        if action.adds and self._set_to_formula.get(action.species):
            self.remarks.append(
                f"{text} adds to the amount that was just set. As that is a formula, BioNetGen "
                "adds to the seed amount instead."
            )
        self._set_to_formula[action.species] = not action.adds and bool(
            inputs & self._model.parameters.keys()
        )

    def _protocol(self) -> list[Action]:
        if self._is_in_protocol or not self._script.protocol:
            raise InputError("There is no block 'protocol' to follow.")
        self._is_in_protocol = True
        actions = [action for _, action in self._read(self._script.protocol)]
        self._is_in_protocol = False
        return actions

    def _simulate(self, method: object, options: dict[str, Any]) -> Simulate:
        if not isinstance(method, str) or method not in _METHODS:
            raise unknown_name("method", str(method), _METHODS)
        if method in ("pla", "psa") or "poplevel" in options:
            self.approximate = "psa" if "poplevel" in options else method
        if name := next((each for each in _REFUSED if each in options), None):
            raise UnsupportedError(f"The option {name} is not supported; remove it.")
        given = {"n_steps": options.get("n_output_steps")} | options
        for flag, value in re.findall(r"-([a-zA-Z]\w*)\s*([\d.eE+]*)", str(given.get("param", ""))):
            given[f"-{flag}"] = value
            if flag == "eq":
                given["equil"] = value
            elif flag not in _NFSIM_FLAGS_OF_NO_EFFECT:
                raise UnsupportedError(f"NFsim's option -{flag} is not supported; remove it.")
        numbers = {n: self._formula(given[n]) for n in _NUMBERS if given.get(n) is not None}
        times = () if "n_steps" in numbers else self._formulas(options.get("sample_times", []))
        if not times and "t_end" not in numbers:
            raise InputError("It needs t_end or sample_times.")
        if self.seed is None and str(options.get("seed")).isdigit():
            self.seed = int(options["seed"])
        self.prints_functions |= _is_on(options, "print_functions") or "-ogf" in str(given)
        depth = str(given.get("-utl", options.get("utl")))
        nfsim = NFsimOptions(
            _is_on(options, "complex", default=True) or "-cb" in given or "-bscb" in given,
            int(depth) if depth.isdecimal() else None,
        )
        if method != "nf" and not self._limits:
            self._limits.append({})  # BioNetGen generates a network by itself.
        self._has_simulated, self._set_to_formula = True, {}
        return Simulate(
            _METHODS[method],
            "_".join(str(options[each]) for each in ("prefix", "suffix") if each in options),
            numbers,
            times,
            continues=_is_on(options, "continue"),
            nfsim=nfsim if method == "nf" else None,
            until_steady=_is_on(options, "steady_state"),
            keeps_state=method != "nf" or _is_on(options, "get_final_state", default=True),
        )

    def _scan(self, options: dict[str, Any]) -> Scan:
        ends = [options.get(each) for each in ("par_min", "par_max", "n_scan_pts")]
        if None not in ends:
            low, high, count = self._formulas(ends)
            if not (count.is_Number and 1 <= count <= 1_000_000):
                raise InputError(f"n_scan_pts must be a number of at least 1, not {ends[2]}.")
            steps = sympy.Rational(count) - 1 or 1
            shares = [sympy.Rational(n) / steps for n in range(math.ceil(count))]
            if _is_on(options, "log_scale"):
                values = tuple(low * (high / low) ** float(share) for share in shares)
            else:
                values = tuple(low + (high - low) * share for share in shares)
        elif not (values := self._formulas(options.get("par_scan_vals", []))):
            raise InputError("It needs par_scan_vals, or par_min, par_max and n_scan_pts.")
        method = options.get("method")
        body = self._protocol() if method == "protocol" else [self._simulate(method, options)]
        if not any(isinstance(each, Simulate) for each in body):
            raise InputError("Its protocol simulates nothing.")
        parameter = self._parameter(str(options.get("parameter")))
        resets = _is_on(options, "reset_conc", default=True)
        return Scan(parameter, str(options.get("suffix", parameter)), values, resets, tuple(body))

    def _parameter(self, name: str) -> str:
        if name not in self._model.parameters and name not in self._model.expressions:
            raise unknown_name("parameter", name, self._model.parameters)
        self.changed.add(name)
        return name

    def _formulas(self, texts: object) -> tuple[Formula, ...]:
        if not isinstance(texts, list):
            raise InputError(f"Expected a list in square brackets, not {texts}.")
        return tuple(map(self._formula, texts))

    def _formula(self, text: object) -> Formula:
        def resolve(name: str, _tags: list[str]) -> sympy.Expr:
            name = self._renamed.get(f"quantity {name}", name)
            part = self._model.components.get(name)
            if not isinstance(part, parts.Parameter | parts.Expression | parts.Observable):
                raise unknown_name("parameter", name, self._model.parameters)
            return symbol(name)

        return parse_formula(str(text), resolve)


def _is_on(options: dict[str, Any], name: str, *, default: bool = False) -> bool:
    if not isinstance(value := options.get(name), Unquoted):
        return value not in ("0", "") if name in options else default
    if value.lower() not in ("true", "false"):
        raise InputError(f"{name} must be 0 or 1, not {value}.")
    return value.lower() == "true"


def _is_quoted_formula(value: object) -> bool:
    is_number = re.fullmatch(r"\s*[-+]?[\d.]+([eE][-+]?\d+)?\s*", str(value))
    return not (is_number or isinstance(value, Unquoted))


def _listed(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]
