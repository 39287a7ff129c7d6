"""The page of a model's graphs, in a real browser."""

import json
import os
import re
import shutil
from importlib.util import find_spec

import networkx as nx
import numpy as np
import pytest
from helpers import BRUSSELATOR, PRELUDE, SWITCH, model_of

import kaimodels as km

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
in_a_browser = pytest.mark.skipif(
    not (BROWSER and find_spec("playwright")) and not os.environ.get("CI"),
    reason="needs chromium and playwright",
)
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
MARKUP = """</script><img src=x onerror="document.title='run'">&amp;$data<!--"""


def data_of(path):
    text = path.read_text(encoding="utf-8")
    return json.loads(re.search(r'<script id="data"[^>]*>(.*?)</script>', text)[1])


def view_of(path, name):
    return next(each for each in data_of(path)["views"] if each["name"] == name)


def test_the_slider_has_the_flux_of_each_stretch(tmp_path):
    km.draw(km.graph(model_of(SWITCH), "species", flux=True, until=2), tmp_path / "a.html")
    (forward,) = (e for e in view_of(tmp_path / "a.html", "species")["edges"] if any(e["fluxes"]))
    on = 200 / 1.5 * (1 - np.exp(-1.5 * np.linspace(0, 2, 49)))
    assert forward["fluxes"] == pytest.approx([on[-1] / 2, *np.diff(on) * 24], rel=1e-3)


def test_views_that_are_left_out_are_named_with_the_reason(tmp_path, monkeypatch):
    monkeypatch.setattr("kaimodels.report.explorer.views._MOST_EDGES", 5)
    km.draw(km.graph(model_of(SWITCH), "sites"), tmp_path / "a.html")
    reasons = dict(data_of(tmp_path / "a.html")["leftOut"])
    assert "--sites" in reasons["projection"]
    assert "take long to draw. Ask for it with --view species" in reasons["species"]
    assert "sites" not in reasons


def test_the_page_of_a_subgraph_lists_only_the_loops_that_are_left(tmp_path):
    graph = km.graph("rust", "feedback")
    lost = next(each for each in graph.graph["loops"] if not each["marked"])["nodes"][0]
    km.draw(graph.subgraph(graph.nodes - {lost}), tmp_path / "a.html")
    loops = view_of(tmp_path / "a.html", "feedback")["loops"]
    assert len(loops) == sum(lost not in each["nodes"] for each in graph.graph["loops"])
    assert all(all(each["steps"]) for each in loops)


@pytest.fixture
def browse():
    """Open a file. The test fails on any error in the page, or request for another file."""
    from playwright.sync_api import sync_playwright

    faults = []
    with sync_playwright() as playwright:
        assert BROWSER, "chromium is not installed"
        browser = playwright.chromium.launch(executable_path=BROWSER, args=OFFLINE)
        page = browser.new_page(offline=True)
        page.on("pageerror", faults.append)
        page.on("console", lambda said: said.type == "error" and faults.append(said.text))
        page.on("request", lambda sent: sent.is_navigation_request() or faults.append(sent.url))

        def browse(path):
            page.goto(path.as_uri())
            return page

        yield browse
        browser.close()
    assert not faults


def point_at(page, edge):
    middle = """path => {
        const { x, y } = path.getPointAtLength(path.getTotalLength() / 2)
            .matrixTransform(path.getScreenCTM());
        return [x, y];
    }"""
    page.mouse.move(*edge.locator("path").first.evaluate(middle))


def width_of(edge):
    return float(edge.locator("path").first.evaluate("path => path.style.strokeWidth"))


@in_a_browser
def test_exploring_a_clock(browse, shell, tmp_path):
    shell("graph rust --flux -o rust.html")
    page = browse(tmp_path / "rust.html")
    details, rust = page.locator("#details"), km.load("rust")

    def part(name):
        return page.locator("#stage").get_by_role("button", name=name, exact=True)

    point_at(page, part("D → D·B"))
    for words in ("D_binds_kaiB", "kB = 0.133 1/h", rust.rules["D_binds_kaiB"].origin):
        assert words in details.inner_text()
    page.mouse.move(0, 0)
    page.locator("#stage").focus()
    for _ in range(40):
        page.keyboard.press("Tab")
        if "SB_to_DB" in details.inner_text():
            break
    assert 'KaiC(form="S", KaiB="B") >> KaiC(form="D", KaiB="B")' in details.inner_text()

    part("T").hover()
    near = page.locator(".near[id^=node][aria-label]").evaluate_all("s => s.map(n => n.ariaLabel)")
    assert set(near) == {"T", "U", "D", "D·B"}

    before = part("T").bounding_box()
    whole = page.locator("#stage svg").get_attribute("viewBox")
    page.mouse.wheel(0, -300)
    page.wait_for_selector(f'#stage svg:not([viewBox="{whole}"])')
    page.get_by_role("button", name="Zoom in").click()
    zoomed = part("T").bounding_box()
    assert zoomed["width"] > 2 * before["width"]
    page.mouse.move(300, 300)
    page.mouse.down()
    page.mouse.move(350, 320)
    page.mouse.up()
    assert part("T").bounding_box()["x"] == pytest.approx(zoomed["x"] + 50, abs=1)

    # KaiC gains phosphate just after the trough, and is losing it three quarters on.
    page.locator("#time").fill("3")
    rising = width_of(part("U → T"))
    page.locator("#time").fill("36")
    assert width_of(part("U → T")) < rising / 3
    assert "from 19.5 to 20.1 h" in page.locator("#moment").inner_text()

    page.get_by_label("kaiB_binding", exact=True).uncheck()
    assert (part("D → D·B").count(), part("U → T").count()) == (0, 1)
    page.get_by_role("button", name="influence").click()
    assert (part("D_binds_kaiB").count(), part("U_to_T").count()) == (0, 1)
    for tab in page.locator("#views button").all():
        tab.click()
        assert page.locator("#stage .part").count()


@in_a_browser
def test_markup_stays_text(browse, write, tmp_path):
    rules = f"Rule('__proto__', X() >> Y(), parameter('k', 0.01, {MARKUP!r}))"
    km.draw(km.graph(write("a&lt;b.py", PRELUDE + BRUSSELATOR + rules)), tmp_path / "model.html")
    page = browse(tmp_path / "model.html")
    page.get_by_role("button", name="influence").click()
    page.get_by_label("Find a node").select_option(label="__proto__")
    assert MARKUP in page.locator("#details").inner_text()
    assert page.title() == page.locator("h1").inner_text() == "a&lt;b"

    foreign = nx.MultiDiGraph(title=MARKUP)
    foreign.add_edge(MARKUP, "b", mechanism="<i>", rules="<b>r</b>")
    km.draw(foreign, tmp_path / "foreign.html")
    page = browse(tmp_path / "foreign.html")
    point_at(page, page.locator("#edge-0"))
    assert MARKUP in page.locator("#stage").text_content()
    assert "<b>r</b>" in page.locator("#details").inner_text()
    assert (page.title(), page.locator("img, b, i").count()) == (MARKUP, 0)
