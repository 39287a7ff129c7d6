"""The manual's examples run and give the numbers that it quotes, and its links lead somewhere."""

import re
from pathlib import Path

import pytest
from quoted_numbers import (
    EXAMPLE,
    has_code,
    lines_not_printed,
    number_in,
    unchecked_numbers,
    wrong_numbers,
)

import kaimodels as km
from kaimodels import declare
from kaimodels.cli import commands

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
pages_with_code = pytest.mark.parametrize(
    "page",
    [page for page in PAGES if has_code(page.read_text(encoding="utf-8"))],
    ids=lambda page: page.name,
)


@pytest.fixture
def run_page(shell, write, capsys, monkeypatch):
    """Run a page's examples in an empty folder, and list what it quotes wrongly.

    Its checks see the examples' variables, `km`, `ROOT` and `number_in`; all that was `printed`;
    and `saved`, which has the result behind each file that `km.save` wrote, even a picture.
    """
    saved, save = {}, km.save

    def save_and_keep(result, path):
        saved[str(path)] = result
        return save(result, path)

    monkeypatch.setattr(km, "save", save_and_keep)
    monkeypatch.setenv("COLUMNS", "160")  # Tables are shown unwrapped, whatever the terminal.

    def run_example(language, code, names):
        """A block whose first line names a file is saved, or is an excerpt of a rule file."""
        first, _, rest = code.partition("\n")
        if language == "sh":
            for line in code.splitlines():
                assert line.startswith("kaimodels ")
                print(shell(line.removeprefix("kaimodels ")).stdout)
        elif first.startswith("# from rules/"):
            source = (ROOT / first.removeprefix("# from ")).read_text(encoding="utf-8")
            assert all(paragraph in source for paragraph in rest.split("\n\n"))
        elif re.fullmatch(r"# \w+\.(py|bngl)", first):
            write(first.removeprefix("# "), rest)
        else:
            variables = {}  # Each example must work by itself.
            exec(code, variables)
            names.update(variables)

    def run(text):
        names = {"km": km, "ROOT": ROOT, "number_in": number_in, "saved": saved, "printed": ""}
        wrong = []
        for language, code, shown in EXAMPLE.findall(text):
            run_example(language, code, names)
            printed = capsys.readouterr().out
            names["printed"] += printed
            if missing := lines_not_printed(shown, printed):
                wrong.append(f"{missing[0]!r} is not among the lines printed:\n{printed}")
        return wrong + wrong_numbers(text, names)

    return run


@pytest.mark.long
@pages_with_code
def test_examples_run_and_give_the_numbers_quoted(page, run_page):
    wrong = run_page(page.read_text(encoding="utf-8"))
    assert not wrong, "\n".join(wrong)


@pages_with_code
def test_every_quoted_result_has_a_check(page):
    unchecked = unchecked_numbers(page.read_text(encoding="utf-8"))
    assert not unchecked, "\n".join(["See tests/quoted_numbers.py.", *unchecked])


@pytest.mark.parametrize(
    ("check", "right", "wrong"),
    [
        ("= period", "26.05", "26.06"),
        ("= period", "26.1", "26.10"),
        ("= -period", "−26", "+26"),
        ("= period / 100", "26.1%", "26.1"),
        ("= period * 1e-12", "3·10⁻¹¹", "3·10⁻¹²"),
        ("= period * 100", "2,605", "3,605"),
        ("= period, 0.1", "26.30 ± 0.04", "26.40 ± 0.04"),
        ("= period, 0.1", "26.0 ± 0.1", "26.0 ± 0.5"),
        ("> period", "27", "26"),
        ("< period", "26", "27"),
        ("= period", "26", "no rhythm"),
        ("= float('nan')", "no rhythm", "26"),
        ("= number_in(printed, r'period (.+) h')", "26.05", "26.04"),
    ],
)
def test_a_wrong_number_is_caught(check, right, wrong, run_page):
    page = f"""```python
period = 26.054
print("period", period, "h")
```
It is {right}<!-- {check} -->,
and not {wrong}<!-- {check} -->.
"""
    [message] = run_page(page)
    assert message.startswith(f"line 6: {wrong}, but")


def test_wrong_output_is_caught(run_page):
    page = "```python\nprint('a  1.5\\nb  2.5\\nc  3.5')\n```\n\n```text\n{}\n```\n"
    assert not run_page(page.format("a 1.5\nc 3.5"))
    assert run_page(page.format("a 1.5\nc 3.6"))
    assert run_page(page.format("c 3.5\na 1.5"))


def test_a_number_without_a_check_is_caught():
    page = """```sh
kaimodels scan rust --over atp_fraction=0.5
```
At 0.5, or 50%, [version 2.9.3](v1.5.md) with `--dt 0.25` gives 20.69<!-- = period --> h.
It takes 1.5<!-- unchecked: a timing --> s for 3 runs.

<!-- unchecked: from the paper -->

| 24.1 | 12% |

The period is 26.05 h, or 26 ± 1 h, and changes by 21%, or by −0.5.
It peaks at 9 h<!-- = peak -->.
```text
period 23.7
```
"""
    assert unchecked_numbers(page) == [
        "line 12: <!-- = peak -->",
        *(f"line 11: {each}" for each in ("26.05", "26 ± 1", "21%", "−0.5")),
        "line 14: 23.7",
    ]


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
