"""Commands that read, copy and convert models."""

from typing import Any

import click

import kaimodels as km
from kaimodels.cli import options as shared
from kaimodels.cli.printing import print_tables, report_written
from kaimodels.display.tables import Table, as_text, cell, how_many
from kaimodels.errors import InputError
from kaimodels.support.files import check_output_file
from kaimodels.support.writing import write_text

_view = shared.together(
    click.option(
        "--view",
        metavar="VIEW",
        help="feedback, contact, species, influence, mechanisms, projection or sites.",
    ),
    click.option(
        "--sites", metavar="A,B,...", default="", help="Sites or tracked quantities to project on."
    ),
)


def _names(text: str) -> list[str]:
    return [each.strip() for each in text.split(",") if each.strip()]


@click.command("list")
def list_models() -> None:
    """List the bundled models and their mechanisms."""
    print_tables(km.list_models().tables())


@click.command()
@click.argument("model")
@click.option(
    "--only",
    metavar="SECTION,...",
    default="",
    help=(
        "Of molecules, mechanisms, rules, parameters, formulas, observables, start, outputs, size, "
        "conserved and odes."
    ),
)
@click.option("--odes", is_flag=True, help="The differential equations.")
@click.option("--latex", is_flag=True, help="The same, in LaTeX.")
@click.option("--kernel", is_flag=True, help="The generated source.")
@click.option("--method", type=click.Choice(["ode", "ssa", "agents"]), help="Whose kernel to show.")
@shared.variant
def show(
    model: str, only: str, odes: bool, latex: bool, kernel: bool, method: str | None, **options: Any
) -> None:
    """Show what a model says."""
    from kaimodels.formats.latex import ode_latex
    from kaimodels.inspection.equations import kinetics
    from kaimodels.inspection.summary import kernel_source

    (loaded,) = shared.load_models([model], options)
    sections = [*_names(only), "odes"] if odes and not latex else _names(only)
    if sections or not (latex or kernel):
        print_tables(km.show(loaded, sections).tables())
    if latex:
        click.echo(ode_latex(kinetics(loaded)))
    if kernel:
        click.echo(kernel_source(loaded, method))


@click.command()
@click.argument("model")
@shared.variant
def check(model: str, **options: Any) -> None:
    """Find errors and oddities in a rule file."""
    findings = km.check(*shared.load_models([model], options))
    if findings.engines:
        print_tables(findings.tables())
    if not findings.ok:
        raise InputError(" ".join(findings.errors))


@click.command()
@click.argument("file")
@click.option("--from", "source", metavar="MODEL", required=True, help="The rule file to copy.")
def new(file: str, source: str) -> None:
    """Copy a model to a rule file of your own."""
    for path in km.new(file, source):
        report_written(path)


@click.command()
@click.argument("first", metavar="MODEL")
@click.argument("second", metavar="[MODEL]", required=False)
@shared.together(_view, shared.variant)
@shared.output_file("A coloured graph (as for `graph`), or the text (.txt).")
def diff(
    first: str, second: str | None, view: str | None, sites: str, path: str | None, **options: Any
) -> None:
    """Show how two models differ.

    --swap, --without, --set and --params change the second, which is by default the first.
    """
    from kaimodels.report.graph_files import GRAPH_SUFFIXES

    target = None if path is None else check_output_file(path, (*GRAPH_SUFFIXES, ".txt"))
    difference = km.diff(first, *shared.load_models([second or first], options))
    print_tables(difference.tables())
    if target:
        if target.suffix.lower() == ".txt":
            write_text(target, as_text(difference.tables()) + "\n")
        else:
            km.draw(difference.graph(view, sites=_names(sites)), target)
        report_written(target)


@click.command()
@click.argument("model")
@_view
@click.option("--flux", is_flag=True, help="Weight edges by their simulated net flux.")
@click.option("--until", type=float, help="The time over which flux is averaged.")
@click.option(
    "--shares",
    metavar="period|amplitude",
    help="Colour by each rule's share of this, as `sensitivity` measures it.",
)
@click.option(
    "--sensitivity", "stored", metavar="FILE.nc", help="Take the shares from this saved result."
)
@shared.read
@shared.together(shared.variant, shared.volume, shared.seed)
@shared.output_file("A picture (.svg, .png, .pdf), a page to explore (.html), or .dot or .graphml.")
def graph(model: str, sites: str, path: str | None, stored: str | None, **options: Any) -> None:
    """Draw a model."""
    from kaimodels.graphs.feedback.loops import disconnected_hint, feedback_tables
    from kaimodels.report.graph_files import GRAPH_SUFFIXES

    if path is not None:
        check_output_file(path, GRAPH_SUFFIXES)
    measures = options["shares"] is not None and stored is None
    takes = ["volume", "seed"] if options["flux"] or measures else []
    takes += ["until"] if options["flux"] else []
    (loaded,) = shared.load_models([model], options, takes)
    output = options.pop("output")
    if output and not measures:
        raise InputError("--read is for the shares that --shares measures. Leave it out.")
    if measures:
        options["sensitivity"] = _control_coefficients(loaded, _names(sites), output, options)
    elif stored is not None:
        options["sensitivity"] = km.load_result(stored)
    view = km.graph(loaded, sites=_names(sites), **shared.given(options))
    hint = "" if options["view"] or sites else disconnected_hint(loaded, view)
    if path is not None:
        km.draw(view, path)
        report_written(path)
        if hint:
            click.echo(hint, err=True)
        return
    if view.graph["view"] == "feedback":
        print_tables(feedback_tables(view))
        return
    rows = [
        (
            source,
            target,
            edge["kind"],
            edge.get("mechanism", ""),
            edge.get("rules", ""),
            cell(edge.get("flux", float("nan"))),
            cell(edge.get("value", float("nan")), digits=3),
        )
        for source, target, edge in view.edges(data=True)
    ]
    valued = [(node, cell(v, digits=3)) for node, v in view.nodes(data="value") if v is not None]
    size = f"{how_many(len(view), 'node')}, {how_many(view.size(), 'edge')}"
    title = f"{loaded.label}, view '{view.graph['view']}': {size}"
    note = f"Add -o FILE.svg to draw it, or -o FILE.html to explore it. {hint}".strip()
    edges = Table(title, ("from", "to", "kind", "mechanism", "rules", "flux", "share"), rows, note)
    print_tables([edges, Table("", ("node", "share"), valued)] if valued else [edges])


def _control_coefficients(
    model: "km.Model", sites: list[str], output: str | None, options: dict[str, Any]
) -> object:
    from kaimodels.graphs.control_coefficients import check_choice

    # A mistake in the view should not come out only after all the runs.
    check_choice(options["view"], options["shares"])
    km.graph(model, options["view"], sites=sites)
    is_grouped = options["view"] == "mechanisms" and all(r.mechanism for r in model.rules.values())
    chosen = {"output": output, "volume": options["volume"], "seed": options["seed"]}
    return km.sensitivity(model, kinds="mechanism" if is_grouped else "rule", **chosen)


@click.command()
@click.argument("model")
@click.option("--format", metavar="bngl|sbml|latex", help="By default from FILE, or bngl.")
@shared.together(shared.variant, shared.volume)
@shared.output_file("A .bngl, .xml, .sbml or .tex file.")
def export(model: str, path: str | None, **options: Any) -> None:
    """Write a model as BNGL, SBML or LaTeX."""
    (loaded,) = shared.load_models([model], options, ("volume",))
    text = km.export(loaded, path, **shared.given(options))
    if path is None:
        click.echo(text, nl=False)
    else:
        report_written(path)


COMMANDS = (list_models, show, check, new, diff, graph, export)
