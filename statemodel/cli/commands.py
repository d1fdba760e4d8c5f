"""The commands that solve, show and write out a model, and `fit`."""

import sys
from pathlib import Path
from typing import Any

import click

from statemodel import api, limits
from statemodel.cli import options
from statemodel.cli.options import SHEET_FORMATS, Models
from statemodel.cli.printing import Destination, declare, file_format, tell
from statemodel.diagnostics import ModelError, error, suggestion, warning

_TABLE_ROWS = 1000  # Of a list of states or transitions for people.
_JSON_ROWS = 1000  # Of each list for a diagram.


@options.command('solve duplex --set "t_repair=4 h" --times 1day,1year')
@options.several_models
@options.measure
@options.times
@options.results("table", "json", "csv", "xlsx", "latex", "python", plot="Draw the curves")
@options.max_states
@options.tolerance
@options.method
@click.option("--symbolic", is_flag=True, help="Give formulas.")
@click.option("--keep", metavar="NAME,...", help="The parameters that stay symbols, or `none`. Default: all.")
@click.option("--approximate", metavar="NAME,...", help="Give the leading term when these parameters are small.")
@click.option("--exact", is_flag=True, help="Give exact fractions.")
@click.option(
    "--max-seconds",
    type=click.FloatRange(0, min_open=True),
    metavar="S",
    help=f"Limit on deriving. Default {api.DEFAULT_SECONDS:g}.",
)
@click.option(
    "--max-terms", type=click.IntRange(1), metavar="N", help=f"Limit on a polynomial. Default {api.DEFAULT_TERMS}."
)
def solve(
    models: Models,
    destination: Destination,
    symbolic: bool,
    keep: str | None,
    approximate: str | None,
    exact: bool,
    max_seconds: float | None,
    max_terms: int | None,
    **settings: Any,
) -> int:
    """Print the measures of one or more models."""
    symbolic = symbolic or exact or bool(approximate) or keep is not None
    if not symbolic and (destination.form in ("latex", "python") or max_seconds or max_terms):
        raise click.UsageError("--max-seconds, --max-terms and the formats latex and python go with --symbolic")
    if symbolic and destination.form in ("csv", "xlsx"):
        raise click.UsageError("formulas come as table, json, latex or python")
    if destination.form == "python" and models.are_several:
        raise click.UsageError("a Python module holds one model")
    budget = max_seconds or api.DEFAULT_SECONDS, max_terms or api.DEFAULT_TERMS
    results: list[api.Answer] = []
    formulas: list[api.Answer] = []
    for name, model in models.each():
        try:
            result = model.solve(**settings)
            tell(*api.outcome_of(result).warnings)
            if symbolic:
                formulas.append(api.derived(model, result, keep, approximate or (), exact, *budget, is_for_print=True))
                tell(*api.outcome_of(formulas[-1]).warnings)
            results.append(result)
        except ModelError as failure:
            models.leave_out(name, failure)
    if not results:
        return 1
    destination.write(api.joint_view(formulas or results, as_list=models.are_several))
    failures = [failure for each in (*formulas, *results) for failure in api.outcome_of(each).failures]
    tell(*failures)
    destination.draw(api.joint_view(results, as_list=False))
    return int(bool(failures) or len(results) < len(models.names))


@options.command('distribution duplex --of working --at "1 day"')
@options.one_model
@click.option("--of", required=True, metavar="FORMULA", help="A number that depends on the state.")
@click.option("--at", metavar="TIME", help="The time of the distribution. Default: the long run.")
@options.results("table", "json", "csv", "xlsx", plot="Draw both tails")
@options.max_states
@options.tolerance
def distribution(models: Models, destination: Destination, **settings: Any) -> int:
    """List the values of a formula of the state, with their probabilities."""
    return destination.show(models.one().distribution(**settings))


@options.command("check duplex")
@options.several_models
@click.option("--format", "form", type=click.Choice(["table", "json"]), default="table")
@options.block
@click.option("--at", metavar="TIME", help="The time at which a diagram's elements are ranked.")
@click.option(
    "--limit",
    type=options.COUNT,
    metavar="N",
    help=f"Of each list for a diagram. Default {limits.LISTED_ROWS}, or {_JSON_ROWS} in JSON.",
)
@options.max_states
def check(models: Models, form: str, limit: int | None, **settings: Any) -> int:
    """Report errors, likely slips, and the structure of the graph or the block diagram."""
    limit, findings = limit or (limits.LISTED_ROWS if form == "table" else _JSON_ROWS), []
    for name, model in models.each():
        try:
            findings.append(model.check(limit=limit, **settings))
            tell(*api.outcome_of(findings[-1]).warnings)
        except ModelError as failure:
            models.leave_out(name, failure)
    if findings:
        Destination([form], form, None, None).write(api.joint_view(findings, as_list=models.are_several))
    return int(len(findings) < len(models.names))


_listing_options = options.together(
    click.option(
        "--limit",
        type=options.COUNT,
        metavar="N",
        help=f"List only N rows. Default {_TABLE_ROWS} in a table, else all.",
    ),
    options.results("table", "json", "csv", "xlsx"),
    options.fold_phases,
    options.max_states,
)


@options.command('states duplex --at "1 day"')
@options.one_model
@click.option("--probability", is_flag=True, help="Add each state's long-run probability.")
@click.option("--at", metavar="TIME", help="Add each state's probability at this time.")
@click.option("--sort", is_flag=True, help="Put the most probable states first.")
@_listing_options
def states(
    models: Models, destination: Destination, limit: int | None, fold_phases: bool, max_states: int, **settings: Any
) -> None:
    """List the reachable states."""
    graph = models.one().graph(max_states=max_states, fold_phases=fold_phases)
    destination.show(graph.state_table(limit=_rows(limit, destination), **settings))
    _tell_omissions(graph, len(graph.states), "states", limit, destination)


@options.command("transitions duplex -o transitions.csv")
@options.one_model
@_listing_options
def transitions(models: Models, destination: Destination, limit: int | None, **settings: Any) -> None:
    """List the transitions, with their events and rates."""
    graph = models.one().graph(**settings)
    destination.show(graph.transition_table(limit=_rows(limit, destination)))
    _tell_omissions(graph, len(graph.transitions), "transitions", limit, destination)


def _rows(limit: int | None, destination: Destination) -> int | None:
    return limit or (_TABLE_ROWS if destination.form == "table" else None)


def _tell_omissions(graph: api.StateGraph, total: int, noun: str, limit: int | None, destination: Destination) -> None:
    if note := api.note_on_copies(graph):
        tell(note)
    if not limit and (rows := _rows(limit, destination)) and rows < total:
        remedy = "raise --limit, or use --format csv for all"
        tell(warning(f"only {rows:,} of {total:,} {noun} are listed", help=remedy))


@options.command("graph hardware_software -o graph.svg")
@click.option("-o", "--output", type=options.OUTPUT, required=True, help="A .svg, .png, .pdf or .dot file.")
@options.one_model
@click.option(
    "--labels", type=click.Choice(api.LABELS), default="rate", help="What edges carry. Default: the rate as written."
)
@click.option(
    "--depth",
    type=click.IntRange(min=0),
    metavar="N",
    help="Draw the states within N events of the initial one, or N levels of blocks.",
)
@click.option("--most-probable", type=options.COUNT, metavar="N", help="Draw the N most probable states.")
@click.option("--at", metavar="TIME", help="The time for --most-probable, or for a diagram's values.")
@click.option("--group-by", metavar="NAME,...", help="Draw one box for each combination of these components' values.")
@options.up
@click.option(
    "--connectors/--no-connectors", default=True, help="End long returns at small copies of the initial state."
)
@options.block
@options.fold_phases
@options.max_states
def graph(models: Models, output: Path, group_by: str | None, **settings: Any) -> None:
    """Draw the state graph, or the block diagram."""
    file_format(output, api.GRAPH_FORMATS)
    tell(*api.drawn(models.one(), output, group_by=group_by or (), **settings))


@options.command("equations duplex -o equations.tex")
@options.one_model
@options.results("text", "latex")
@click.option(
    "--max-states",
    type=click.IntRange(1, 10**6),
    default=limits.EQUATION_STATES,
    metavar="N",
    help=f"Default {limits.EQUATION_STATES}.",
)
def equations(models: Models, destination: Destination, max_states: int) -> int:
    """Print the Kolmogorov system, the balance equations and the generator."""
    return destination.show(models.one().equations(max_states=max_states))


@options.command("simulate duplex --precision 1% --times 1year")
@options.one_model
@options.measure
@options.times
@options.share("--precision", "2%", least=0, meaning="Of each measure. ")
@options.confidence
@options.seed
@click.option(
    "--max-events",
    type=click.FloatRange(1, 1e18),
    metavar="N",
    help=f"Default {limits.DEFAULT_EVENTS:.0e}, or {limits.TRACED_EVENTS} with --trace.",
)
@click.option("--trace", is_flag=True, help="Print one history.")
@click.option("--until", metavar="TIME", help="The end of that history. Default: the last of --times.")
@options.results(*SHEET_FORMATS)
def simulate(models: Models, destination: Destination, **settings: Any) -> int:
    """Estimate the measures by Monte Carlo, with the true laws and no state graph."""
    return destination.show(models.one().simulate(**settings))


@options.command("report duplex -o report.html")
@click.option("-o", "--output", type=options.OUTPUT, required=True, help="An .html file.")
@options.one_model
@options.measure
@options.times
@options.up
@click.option(
    "--omit", multiple=True, metavar="NAME,...", help=f"Leave out any of: {', '.join(api.OPTIONAL_SECTIONS)}."
)
@options.max_states
@options.tolerance
def report(models: Models, output: Path, **settings: Any) -> int:
    """Write the model, its results and its weak points as one page to hand in."""
    file_format(output, api.REPORT_FORMATS)
    _, warnings, failures = api.outcome_of(api.reported(models.one(), output, **settings))
    tell(*warnings, *failures)
    return int(bool(failures))


@options.command("export duplex -o duplex.sm")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, readable=False, path_type=Path),
    required=True,
    help="PRISM text (.sm, .prism), PRISM's explicit files (.tra), Storm's .drn, a matrix (.mtx, .npz), "
    "or .sam for a table of transitions.",
)
@click.option("--explicit", is_flag=True, help="Write PRISM text state by state, even where the rules translate.")
@options.one_model
@options.measure
@options.times
@options.max_states
def export(models: Models, output: Path, **settings: Any) -> None:
    """Write a model for PRISM or Storm, or its chain as a matrix."""
    file_format(output, api.export_formats())
    files, warnings = api.exported(models.one(), output, **settings)
    tell(*warnings, f"wrote {', '.join(map(str, files))}")


@options.command("fit handbook/lives --plot lives.png")
@click.argument("name", metavar="DATA", required=False)
@click.option("--units", type=click.IntRange(1, api.MOST_UNITS), metavar="N", help="How many units were put on test.")
@click.option("--until", metavar="TIME", help="When observation stopped; `last` if at the last failure.")
@click.option(
    "--software", type=click.Choice(api.LOGS), help="DATA is a log of times between failures, or from the start."
)
@click.option("--time-unit", metavar="UNIT", help="Of plain numbers and of results. Default: the table's, or h.")
@options.confidence
@options.results(*SHEET_FORMATS, plot="Draw the fits beside the data")
def fit(name: str | None, destination: Destination, **settings: Any) -> None:
    """Fit life laws to failure or repair times.

    DATA is a CSV or XLSX table with the columns time, status and count, or from, to, failures and withdrawn; or a bare
    column of times. If nothing failed, --units and --until are enough.
    """
    if name is not None:
        declare(inputs=[Path(name)])
    elif not (settings["until"] and (settings["units"] or settings["software"])):
        raise click.UsageError("give DATA or, if nothing failed, --units and --until")
    result = api.fit([] if name is None else name, **settings)
    view, warnings, _ = api.outcome_of(result)
    tell(*warnings)
    destination.write(view)
    if destination.output:
        api.offer_of(result).write(sys.stdout, "table")
    destination.draw(view)


@options.command("examples duplex -o my_model.sam")
@click.argument("name", required=False)
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    help="Copy the example to this new file, or into this folder, with the files that it names.",
)
def examples(name: str | None, output: Path | None) -> None:
    """List the bundled models, show one, or copy one out.

    The name `handbook` lists only the textbook methods.
    """
    paths = api.examples()
    group = {each: path for each, path in paths.items() if name is None or each.startswith(f"{name.rstrip('/')}/")}
    if name is None or group:
        if output:
            raise click.UsageError("name the example to copy")
        api.examples_view(group).write(sys.stdout, "table")
    elif (path := paths.get(name.replace("\\", "/").removesuffix(".sam"))) is None:
        remedy = suggestion(name, paths) or "`statemodel examples` lists them, and `statemodel examples NAME` shows one"
        raise error(f"there is no bundled example `{name}`", help=remedy)
    elif output is None:
        sys.stdout.write(path.read_text(encoding="utf-8"))
    else:
        for file in api.copy_example(path, output / path.name if output.is_dir() else output):
            tell(f"wrote {file}")


COMMANDS = [solve, distribution, check, states, transitions, graph, equations, simulate, report, export, fit, examples]
