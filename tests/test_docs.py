"""The examples in the README and the docs run, and their links lead somewhere."""

import re
from pathlib import Path

import pytest

import kaimodels as km
from kaimodels import declare
from kaimodels.cli import commands

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def examples(page):
    return re.findall(
        r"^```(sh|python|bngl)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S
    )


@pytest.mark.long
@pytest.mark.parametrize(
    "page", [each for each in PAGES if examples(each)], ids=lambda page: page.name
)
def test_examples_run(page, shell, write):
    """A block whose first line names a file is saved, or is an excerpt of a rule file."""
    for language, code in examples(page):
        first, _, rest = code.partition("\n")
        if language == "sh":
            for line in code.splitlines():
                assert line.startswith("kaimodels ")
                shell(line.removeprefix("kaimodels "))
        elif first.startswith("# from rules/"):
            source = (ROOT / first.removeprefix("# from ")).read_text(encoding="utf-8")
            assert all(paragraph in source for paragraph in rest.split("\n\n"))
        elif re.fullmatch(r"# \w+\.(py|bngl)", first):
            write(first.removeprefix("# "), rest)
        else:
            exec(code, {})


@every_page
def test_links_resolve(page):
    for file, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
            ]


def test_every_public_name_is_documented():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for name in (*km.__all__, *declare.__all__, *commands.commands):
        assert re.search(rf"`(@|with )?{name}\b", text), name
    assert all(getattr(km, name).__doc__ for name in km.__all__)
