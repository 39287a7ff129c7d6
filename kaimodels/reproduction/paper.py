"""`paper`: every computed figure, its data, and a verdict on each claim."""

import json
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from kaimodels.display import style
from kaimodels.display.tables import Readable, Table, write_csv
from kaimodels.errors import unknown_name
from kaimodels.loading.sources import ModelSource, load
from kaimodels.report.page import Page
from kaimodels.reproduction.checkpoints import Checkpoints
from kaimodels.reproduction.claims import claims_of
from kaimodels.reproduction.experiments import (
    CLOCKS,
    MINIMAL,
    PAPER,
    QUICK,
    Results,
    run_experiments,
)
from kaimodels.reproduction.figures import FIGURES, period_robustness
from kaimodels.reproduction.verdicts import RULE, Claim, tally
from kaimodels.simulation.provenance import versions
from kaimodels.simulation.resuming import resume
from kaimodels.simulation.workers import Workers
from kaimodels.support.checkpoints import resumable
from kaimodels.support.files import PathLike, check_output_folder
from kaimodels.support.writing import write_text, writing_folder


@dataclass(frozen=True, repr=False, eq=False)
class Reproduction(Readable):
    page: Path
    claims: pd.DataFrame
    reused: tuple[str, ...]
    """The parts that were taken from an earlier run."""
    _results: Results

    def _figure(self) -> Figure:
        return style.styled(period_robustness)(self._results)[0]

    def _frames(self) -> dict[str, pd.DataFrame]:
        return {"claims": self.claims}

    @property
    def _tally(self) -> str:
        return f"Of the paper's claims, {tally(self.claims['verdict'])}"

    def tables(self) -> Sequence[Table]:
        note = f"Changes are from 100% to 50% ATP. {RULE}"
        return [
            Table("", note=f"{self._tally} The figures are in {self.page}."),
            Table("", Claim._fields, self.claims.to_numpy().tolist(), note),
        ]


@style.styled
@resumable
def paper(
    folder: PathLike = "paper",
    *,
    quick: bool = False,
    use: Mapping[str, ModelSource] | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Reproduction:
    """Reproduce Paijmans, Lubensky and ten Wolde (2017) in `folder`, resuming any run there.

    Args:
        quick: take small samples in place of the paper's.
        use: variants to put in the place of bundled models, by name.
    """
    target, names = check_output_folder(folder), (*CLOCKS, *MINIMAL)
    if unknown := (use or {}).keys() - set(names):
        raise unknown_name("model of the paper", min(unknown), names)
    models = {name: load((use or {}).get(name, name)) for name in names}
    parts = Checkpoints(target / "parts", Workers(jobs, executor, progress))
    sizes = QUICK if quick else PAPER
    seed = resume("paper", {"models": list(models.values()), "quick": quick}, parts.seed(seed))
    results = run_experiments(models, sizes, seed, parts)
    claims = pd.DataFrame(claims_of(results))
    reproduction = Reproduction(target / "index.html", claims, tuple(parts.reused), results)
    with writing_folder(target):
        _save(reproduction, seed)
    return reproduction


def _save(reproduction: Reproduction, seed: int) -> None:
    target, results = reproduction.page.parent, reproduction._results
    models, sizes = results.models, results.sizes
    write_csv(reproduction.claims, target / "claims.csv")
    page = Page("Paijmans, Lubensky and ten Wolde (2017), reproduced")
    page.lead(reproduction._tally, "Claims")
    page.paragraph(
        "Biophys. J. 113:157, from the models "
        f"{', '.join(each.label for each in models.values())}. Stochastic results rest on "
        f"{sizes.claimed_cycles} cycles at 100% and 50% ATP, {sizes.cycles} between, and "
        f"{sizes.runs} runs per pulse; the paper took 400 cycles and 10 runs. Seed {seed}."
    )
    for number, draw in enumerate(FIGURES, 1):
        (figure, caption, data), title = draw(results), f"Figure {number}"
        page.heading(title)
        page.picture(style.save_figure(figure, target / f"fig{number}.png"), title, caption)
        # The layout is settled, and is slow to work out again.
        figure.set_layout_engine("none")
        style.save_figure(figure, target / f"fig{number}.pdf")
        for panels, frames in data.items():
            write_csv(pd.concat(frames, ignore_index=True), target / f"fig{number}_{panels}.csv")
    page.heading("Claims")
    page.table(reproduction.tables()[-1])
    write_text(reproduction.page, page.html(json.loads(versions())))
