"""Full disks, locked files, and text that a format cannot hold."""

import errno
import re
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

import click.core
import matplotlib.font_manager  # noqa: F401  It writes its cache on import, which needs room.
import numpy as np
import pandas as pd
import pytest
from helpers import SWITCH, model_of, needs

import kaimodels as km
from kaimodels.cli import main

BAD = "a\x08\x1b[32m\ufffeb"


@pytest.fixture(autouse=True)
def places(tmp_path, monkeypatch):
    for name in ("work", "home", "temporary"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setattr(Path, "home", lambda: tmp_path / "home")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "temporary"))


@pytest.fixture(scope="module")
def run():
    return km.simulate(model_of(SWITCH), 2, dt=0.01)


def files_in(folder):
    return {each: each.read_bytes() for each in Path(folder).rglob("*") if each.is_file()}


def copy_in(message):
    return Path(re.search("saved as (.*) instead", str(message))[1])


@contextmanager
def files_capped(size):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def refuse(monkeypatch, is_refused, number):
    """Opening such a path to write fails, as on a full disk or under a spreadsheet's lock."""
    real = Path.open

    def open_(path, mode="r", *rest, **named):
        if "r" not in mode and is_refused(path.absolute()):
            raise OSError(number, errno.errorcode[number])
        return real(path, mode, *rest, **named)

    monkeypatch.setattr(Path, "open", open_)


@pytest.mark.parametrize(
    "name", ["a.nc", "a.csv", "a.png", "a.svg", "a.pdf", "", "a.graphml", "a.dot", "a.tex"]
)
def test_with_no_room_anywhere_the_old_file_stays_and_nothing_is_left(name, run, tmp_path):
    path = Path("a", name).absolute()
    Path("a").mkdir()
    (path if name else path / "simulate.nc").write_text("precious")
    before, model = files_in(tmp_path), model_of(SWITCH)
    result = km.graph(model) if name in ("a.graphml", "a.dot") else run
    with pytest.raises(km.InputError, match=r"Cannot write .* Nor could a copy"), files_capped(99):
        km.export(model, path) if name == "a.tex" else km.save(result, path)
    assert files_in(tmp_path) == before
    assert not list(tmp_path.rglob("*rescued*"))


def test_a_locked_file_gets_a_copy_beside_it_that_replaces_nothing(shell, monkeypatch):
    shell("run rust --until 2 -o truth.csv")
    for name in ("a.csv", "a-rescued-1.csv"):
        Path(name).write_text("precious")
    refuse(monkeypatch, lambda path: path.name == "a.csv", errno.EACCES)
    (message,) = shell("run rust --until 2 -o a.csv", status=2).stderr.splitlines()
    assert message.startswith("Error: Cannot write a.csv")
    assert copy_in(message) == Path("a-rescued-2.csv").absolute()
    assert copy_in(message).read_bytes() == Path("truth.csv").read_bytes()
    assert Path("a.csv").read_text() == Path("a-rescued-1.csv").read_text() == "precious"


def test_a_folder_is_replaced_or_rescued_as_a_whole(run, monkeypatch):
    km.save(run.isel(time=slice(9)), "out")
    before = files_in("out")
    refuse(monkeypatch, lambda path: path.match("out/*.png"), errno.EACCES)
    with pytest.raises(km.InputError, match=r"simulate\.png") as caught:
        km.save(run, "out")
    assert files_in("out") == before
    assert {each.name for each in copy_in(caught.value).iterdir()} == {e.name for e in before}
    assert km.load_result(copy_in(caught.value) / "simulate.nc").identical(run)


@pytest.mark.parametrize(("full", "used"), [(["work"], "home"), (["work", "home"], "temporary")])
def test_a_full_disk_sends_the_result_to_another(full, used, run, tmp_path, monkeypatch):
    refuse(monkeypatch, lambda path: path.parent.name in full, errno.ENOSPC)
    with pytest.raises(km.InputError, match="ENOSPC") as caught:
        km.save(run, "a.nc")
    assert (
        list(files_in(tmp_path)) == [copy_in(caught.value)] == [tmp_path / used / "a-rescued-1.nc"]
    )
    assert km.load_result(copy_in(caught.value)).identical(run)


def test_a_result_outlives_its_folder(run):
    with pytest.raises(km.InputError, match="no folder") as caught:
        km.save(run, "gone/a.nc")
    assert km.load_result(copy_in(caught.value)).identical(run)


@needs("libsbml")
@pytest.mark.filterwarnings("error:Glyph")
def test_control_characters_break_no_markup():
    model = model_of(f"{SWITCH}parameter('k', 1, '1/h', {BAD!r})")
    data = pd.DataFrame({"experiment": BAD, "time": [1, 2, 3], "on": [100, 120, 130]})
    fitted, graph = km.fit(model, data, starts=0), km.graph(model)
    graph.graph["title"] = BAD
    km.export(model, "model.xml")
    km.save(fitted, "fit")
    km.save(fitted, "fit.svg")
    for suffix in ("svg", "graphml", "html"):
        km.draw(graph, f"graph.{suffix}")
    for name in ("model.xml", "fit.svg", "graph.svg", "graph.graphml"):
        assert "\ufffd[32m" in ElementTree.tostring(ElementTree.parse(name).getroot(), "unicode")
    for name in ("graph.html", "fit/index.html"):
        assert not re.search("[\x00-\x08\x1b]", Path(name).read_text(encoding="utf-8"))
    assert km.load_result("fit/fit.nc")["experiment"][0] == BAD


@pytest.mark.skipif(sys.platform != "linux", reason="reads the size of the process")
def test_too_little_memory_for_netcdf_is_no_crash(run):
    import resource

    large = run.assign(more=("row", np.zeros(20_000_000)))
    km.save(run, "a.nc")
    size = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (size + (60 << 20), before[1]))
    try:
        with pytest.raises(km.KaimodelsError, match="Out of memory"):
            km.save(large, "a.nc")
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def test_netcdf_takes_any_name(run):
    odd = run.assign_coords(name=["a\0b", "c\udcff"]).assign_attrs(model="m\udcff")
    km.save(odd, "a.nc")
    stored = km.load_result("a.nc")
    assert [*stored["name"].values, stored.model] == ["a\ufffdb", "c\ufffd", "m\ufffd"]
    assert odd.model == "m\udcff"


def test_windows_does_not_take_a_pattern_for_files(monkeypatch, capsys):
    Path("rusty").touch()
    windows = mock.Mock(wraps=click.core.os, environ={})
    windows.name = "nt"
    monkeypatch.setattr(click.core, "os", windows)
    monkeypatch.setattr(sys, "argv", ["kaimodels", "show", "rust*"])
    with pytest.raises(SystemExit):
        main()
    assert "rust*" in capsys.readouterr().err
