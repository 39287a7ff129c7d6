import os
import textwrap
from pathlib import Path

import pytest
from click.testing import CliRunner
from helpers import OnSiteGraphs

from kaimodels.cli import commands
from kaimodels.compiler.compiled import Compiled
from simulators.native.cache import load_kernel
from simulators.ode.structure import structure_of

os.environ.setdefault("KAIMODELS_CACHE", str(Path(__file__).parents[1] / ".pytest_cache/kernels"))


def pytest_configure():
    """The workers, which start after this, have a core each and none for BLAS's own threads."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_make_parametrize_id(val):
    return "site_graphs" if isinstance(val, OnSiteGraphs) else None


@pytest.fixture(autouse=True, scope="session")
def slow_kernels():
    """The first two workers compile one each, or else every worker would compile both."""
    if engine := {"gw0": "ode", "gw1": "sitegraph"}.get(os.environ.get("PYTEST_XDIST_WORKER")):
        load_kernel(engine)


@pytest.fixture(autouse=True)
def chosen_kernel(request, monkeypatch):
    given = request.node.callspec.params.values() if hasattr(request.node, "callspec") else ()
    if any(isinstance(each, OnSiteGraphs) for each in given):
        monkeypatch.setattr(Compiled, "counter_obstacle", property(lambda _: "a test says so"))
        monkeypatch.setattr(Compiled, "agent_obstacle", property(Compiled.agent_obstacle.func))


@pytest.fixture(params=["lanes", "general"])
def either_ode_kernel(request, monkeypatch):
    """A small network begins in the lanes, so without this it would test little of the other."""
    if request.param == "general":
        monkeypatch.setattr("simulators.ode.structure.is_small", lambda *_: False)
        structure_of.cache_clear()
        request.addfinalizer(structure_of.cache_clear)


@pytest.fixture(autouse=True)
def checkpoints(tmp_path_factory, monkeypatch, request):
    """No test resumes what another left."""
    folder = tmp_path_factory.getbasetemp() / f"checkpoints{hash(request.node.nodeid)}"
    monkeypatch.setattr("kaimodels.simulation.resuming.checkpoint_folder", lambda: folder)
    return folder


@pytest.fixture
def write(tmp_path):
    """Write a file in the test's own folder."""

    def write(name, text):
        (tmp_path / name).write_text(textwrap.dedent(text), encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def shell(tmp_path, monkeypatch):
    """Run a command line in the test's own folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        result = CliRunner().invoke(commands, line.split(), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run
