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
from importlib.util import find_spec
from pathlib import Path

from kaimodels.compiler.bionetgen.input_file import InputFile
from kaimodels.compiler.bionetgen.net_file import read_net
from kaimodels.compiler.expansion import MAX_REACTIONS, MAX_SPECIES, NetworkTooLarge, warn_of_cuts
from kaimodels.errors import InputError, UnsupportedError
from kaimodels.model import components as parts
from kaimodels.model.patterns import Complex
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
    given = InputFile(model, extra_seeds)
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
