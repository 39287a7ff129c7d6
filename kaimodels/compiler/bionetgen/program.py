"""Finding and running BioNetGen."""

import os
import queue
import shutil
import subprocess
import threading
import time
from collections.abc import Generator
from importlib.util import find_spec
from pathlib import Path
from sys import platform

from kaimodels.errors import InputError, UnsupportedError

_FOLDERS = {"linux": "bng-linux", "darwin": "bng-mac", "win32": "bng-win"}


def bionetgen_folder(needed_for: str) -> Path:
    """Where BNG2.pl is: in $BNGPATH, or in the `bionetgen` package, which is slow to import."""
    package = find_spec("bionetgen")
    folders = [Path(os.environ["BNGPATH"])] if os.environ.get("BNGPATH") else []
    if package and package.origin:
        folders.append(Path(package.origin).parent / _FOLDERS.get(platform, "bng-linux"))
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
    deadline, seen = time.monotonic() + seconds, []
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
            while (line := lines.get(timeout=max(0.0, deadline - time.monotonic()))) is not None:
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
