"""Finding BioNetGen, and having it expand a model, once for all processes."""

import os
import queue
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import sympy

from kaimodels.compiler.bionetgen.net_file import read_net
from kaimodels.compiler.expansion import MAX_REACTIONS, MAX_SPECIES, NetworkTooLarge, warn_of_cuts
from kaimodels.compiler.rates import Numbering, unknown_tag
from kaimodels.errors import InputError, UnsupportedError
from kaimodels.formats.bngl import writing
from kaimodels.formats.bngl.shorthands import with_tags_paired
from kaimodels.model import components as parts
from kaimodels.model import formulas
from kaimodels.model.initials import drawn_species
from kaimodels.model.patterns import Complex, side_text
from kaimodels.model.plain import PlainModel
from kaimodels.support import deadline, progress
from simulators.native.cache import kept_on_disk
from simulators.network import Network

_SECONDS = 900
_QUIET_SECONDS = 2
_PROGRESS = re.compile(r"Iteration\s+(\d+):\s+(\d+) species\s+(\d+) rxns")
_CUT = "# cut by "
# BioNetGen does not say when a limit rejects a product, so it is given numbers that do.
_LIMIT = f"""
package Limit;
use overload '<=>' => \\&compare, '""' => sub {{ $_[0]{{most}} }}, fallback => 1;
sub new {{ bless {{name => $_[1], most => $_[2], stops => $_[3]}} }}
sub compare {{
    my ($limit, $size, $swapped) = @_;
    if ($size > $limit->{{most}} and not $limit->{{said}}++) {{
        print "\\n{_CUT}$limit->{{name}}\\n";
        exit if $limit->{{stops}};
    }}
    return ($limit->{{most}} <=> $size) * ($swapped ? -1 : 1);
}}
1;
"""
_FOLDERS = {"linux": "bng-linux", "darwin": "bng-mac", "win32": "bng-win"}


def generate_network(
    model: PlainModel, obstacle: str, extra_seeds: Sequence[Complex]
) -> tuple[list[Complex], Network]:
    folder = bionetgen_folder(f"{model.label} is beyond the built-in compiler: {obstacle}.")
    given = _InputFile(model, extra_seeds)
    text = given.text + _actions(model.limits)
    versions = b"".join(each.read_bytes() for each in sorted(folder.glob("VERSION")))
    net = kept_on_disk(
        f"{versions!r}{_LIMIT}{text}", "net", lambda: _net_file(folder, text, model.label).encode()
    ).decode()
    warn_of_cuts(model, re.findall(rf"^{_CUT}(.+)", net, re.MULTILINE))
    return read_net(net, model, given.placeholders)


def _actions(limits: parts.Limits | None) -> str:
    def limit(name: str, most: int, *, stops: bool = False) -> str:
        return f"do{{require './limit.pl';Limit->new('{name}',{int(most)},{int(stops)})}}"

    limits = limits or parts.Limits("")
    rounds = 10 * MAX_SPECIES if limits.max_iter is None else int(limits.max_iter)
    each_type = (f"'{name}'=>{limit('max_stoich', most)}" for name, most in limits.max_stoich)
    options = [f"max_iter=>{rounds}", f"max_stoich=>{{{','.join(each_type)}}}"]
    if limits.max_agg is not None:
        options.append(f"max_agg=>{limit('max_agg', limits.max_agg)}")
    actions = f"generate_network({{{','.join(options)}}})\n"
    if limits.max_iter is not None:
        # One more round, which stops at its first product, shows whether any was left out.
        probe = limit("max_iter", 0, stops=True)
        actions += f"generate_network({{prefix=>'more',write=>0,max_iter=>1,max_agg=>{probe}}})\n"
    return actions


def _net_file(folder: Path, text: str, title: str) -> str:
    """The .net file, followed by a line for each limit that cut it."""
    deadline.check_time()
    cuts, counts, began = [], [], time.monotonic()
    seconds = min(_SECONDS, deadline.seconds_left())
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        (directory / "model.bngl").write_text(text)
        (directory / "limit.pl").write_text(_LIMIT)
        try:
            with closing(run_bionetgen(folder, ["model.bngl"], directory, seconds)) as lines:
                for line in lines:
                    if line.startswith(_CUT):
                        cuts.append(line)
                    if found := _PROGRESS.match(line):
                        rounds, species, reactions = map(int, found.groups())
                        counts.append((rounds, reactions))
                        size = f"{species:,} species and {reactions:,} reactions"
                        if species > MAX_SPECIES or reactions > MAX_REACTIONS:
                            raise NetworkTooLarge(f"The network of {title} passes {size}.")
                        if time.monotonic() > began + _QUIET_SECONDS and progress.is_shown():
                            print(f"Expanding {title}: {size} so far.", file=sys.stderr)
        except TimeoutError:
            deadline.check_time()
            message = f"BioNetGen has not finished the network of {title} in {_SECONDS} s."
            raise NetworkTooLarge(message) from None
        # A reaction without products meets no limit, so it shows only in the second count.
        has_second_count = sum(rounds == 0 for rounds, _ in counts) > 1
        if has_second_count and counts[-1][0] > 0 and counts[-1][1] > counts[-2][1]:
            cuts.append(f"{_CUT}max_iter")
        net = directory / "model.net"
        return "\n".join([net.read_text() if net.exists() else "", *cuts])


def bionetgen_folder(needed_for: str) -> Path:
    """Where BNG2.pl is: in $BNGPATH, or in the `bionetgen` package, which is slow to import."""
    package = find_spec("bionetgen")
    folders = [Path(os.environ["BNGPATH"])] if os.environ.get("BNGPATH") else []
    if package and package.origin:
        folders.append(Path(package.origin).parent / _FOLDERS.get(sys.platform, "bng-linux"))
    folder = next((each for each in folders if (each / "BNG2.pl").is_file()), None)
    missing = []
    if folder is None:
        missing.append("the bng extra (pip install 'kaimodels[bng]', or pip install bionetgen)")
    if not shutil.which("perl"):
        missing.append("Perl")
    if folder is None or missing:
        raise UnsupportedError(
            f"{needed_for} That takes BioNetGen: install {' and '.join(missing)}."
        )
    return folder


def run_bionetgen(
    folder: Path, arguments: list[str], directory: Path, seconds: float
) -> Generator[str]:
    """Its output, line by line. Raises TimeoutError; closing the iterator stops the program."""
    command = ["perl", str(folder / "BNG2.pl"), *arguments]
    lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
    end, seen = time.monotonic() + seconds, []
    with subprocess.Popen(
        command,
        cwd=directory,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
    ) as process:

        def forward() -> None:
            for line in process.stdout or ():
                lines.put(line.strip())
            lines.put(None)

        reader = threading.Thread(target=forward, daemon=True)
        reader.start()
        try:
            while (line := lines.get(timeout=max(0.0, end - time.monotonic()))) is not None:
                seen.append(line)
                yield line
            process.wait()
        except queue.Empty:
            raise TimeoutError from None
        finally:
            process.kill()
            reader.join()
    if process.returncode:
        first = next((i for i, each in enumerate(seen) if "ABORT" in each), max(0, len(seen) - 3))
        raise InputError(
            f"BioNetGen refuses the model: {' '.join(seen[first:]).removeprefix('ABORT: ')}"
        )


class _InputFile:
    """The model as BioNetGen is given it.

    It sees only placeholders for rates, parameters and sizes, so that one network serves every
    parameter set, and no user's name meets its expression parser.
    """

    def __init__(self, model: PlainModel, extra_seeds: Sequence[Complex]) -> None:
        self.model, self.numbering = model, Numbering(model)
        self.placeholders: dict[str, sympy.Expr] = {}
        """What each placeholder stands for, in the engines' symbols."""
        self._functions: list[str] = []
        self._observable_names = {name: f"o{i}" for i, name in enumerate(model.observables)}
        self._from_tag: dict[tuple[Complex, ...], str] = {}
        self.text = self._text(extra_seeds)

    def _text(self, extra_seeds: Sequence[Complex]) -> str:
        model = self.model
        blocks = writing.declarations(model, self._placeholder)
        numbered = enumerate(model.directions.values())
        rules = [line for index, each in numbered for line in self._rule(index, each)]
        seeds = {
            f"{writing.seed_species(species, each.fixed)} 1": None
            for each in model.initials
            for species, _ in drawn_species(each)
        } | {f"{each} 1": None for each in extra_seeds}
        name_of = self._observable_names.__getitem__
        blocks |= {
            "parameters": (f"{name} 1" for name in self.placeholders),
            # BioNetGen refuses a model with no seed species, even one that makes its own.
            "seed species": seeds or self._made_from_nothing(),
            "observables": writing.observable_lines(model, name_of, self._from_tag),
            "functions": self._functions,
            # It also refuses one with no rules.
            "reaction rules": rules or [f"{name}() -> {name}() 1" for name in model.monomers][:1],
        }
        return writing.counting_options(model) + writing.model_text(blocks)

    def _made_from_nothing(self) -> list[str]:
        syntheses = (each for each in self.model.directions.values() if not each.reactants)
        return list({f"{species} 1": None for each in syntheses for species in each.products})

    def _placeholder(self, formula: str | formulas.Formula | None, user: parts.Component) -> str:
        name = f"k{len(self.placeholders)}"
        expanded = sympy.Integer(1) if formula is None else self.model.expand(formula)
        self.placeholders[name] = self.numbering.numbered(expanded, user)
        return name

    def _rule(self, index: int, direction: parts.Direction) -> list[str]:
        rule = direction.rule
        is_local = formulas.local_calls(self.model.expand(direction.rate))
        if rule.total_rate and (rule.energy or direction.law or is_local):
            raise UnsupportedError(
                f"{rule.place} has a total rate, which cannot be local, energy-based or saturating."
            )
        keywords = writing.keywords(replace(direction, rule=replace(rule, total_rate=False)))
        if rule.energy:
            if direction.name != rule.name:
                return []
            share = self._placeholder(rule.rate, rule)
            barrier = self._rate(index, direction, str(rule.reverse_rate))
            rate, arrow = f"Arrhenius({share},{barrier})", "<->"
        else:
            rate, arrow = self._rate(index, direction, direction.rate), "->"
        if law := direction.law:
            constants = (self._placeholder(each, rule) for each in law.constants)
            rate = f"{law.kind}({rate},{','.join(constants)})"
        elif rule.total_rate and direction.reactants:
            # Under this law BioNetGen keeps reactants in order, so their matches can be summed.
            rate = f"Sat({rate},{rate})"
        sides = map(side_text, with_tags_paired(direction.reactants, direction.products))
        return [f"R{index}: {f' {arrow} '.join(sides)} {rate}{keywords}"]

    def _rate(self, index: int, direction: parts.Direction, name: str) -> str:
        formula = self.model.expand(name)
        if not (calls := formulas.local_calls(formula)):
            return self._placeholder(formula, direction.rule)
        rate = f"f{index}({','.join(sorted({call.args[0].name for call in calls}))})"
        # A factor of its own keeps BioNetGen from merging this rule's reactions with another's.
        own = self._placeholder(None, direction.rule)
        body = writing.bngl_formula(formula, lambda part: self._local_name(part, direction))
        self._functions.append(f"{rate} = {own}*{body}")
        return rate

    def _local_name(self, part: formulas.Formula, direction: parts.Direction) -> str:
        if part.is_Symbol:
            return self._placeholder(part, direction.rule)
        tag = part.args[0].name
        tagged = {m.tag: m.name for each in direction.reactants for m in each.molecules}
        if tag in (each.tag for each in direction.reactants):
            return f"{self._observable_names[part.name]}({tag})"
        if tag not in tagged:
            raise unknown_tag(direction.rule, tag)

        def call(patterns: tuple[Complex, ...]) -> str:
            return f"{self._from_tag.setdefault(patterns, f'm{len(self._from_tag)}')}({tag})"

        return writing.count_at_molecule(self.model.observables[part.name], tagged[tag], call)
