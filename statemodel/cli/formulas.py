"""The symbolic side of `solve`. A plain `solve` loads none of what it needs."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from statemodel.cli import options, outputs
from statemodel.cli.terminal import tell
from statemodel.engines.results import Solution
from statemodel.engines.symbolic.budget import DEFAULT_SECONDS, DEFAULT_TERMS
from statemodel.statespace.graph import Graph

if TYPE_CHECKING:
    from statemodel.engines.symbolic.formulas import Derivation, Request

request_options = options.together(
    click.option("--symbolic", is_flag=True, help="Give formulas."),
    click.option("--keep", metavar="NAME,...", help="The parameters that stay symbols, or `none`. Default: all."),
    click.option("--approximate", metavar="NAME,...", help="Give the leading term when these parameters are small."),
    click.option("--exact", is_flag=True, help="Give exact fractions."),
    click.option(
        "--max-seconds",
        type=click.FloatRange(0, min_open=True),
        metavar="S",
        help=f"Limit on deriving. Default {DEFAULT_SECONDS:g}.",
    ),
    click.option(
        "--max-terms", type=click.IntRange(1), metavar="N", help=f"Limit on a polynomial. Default {DEFAULT_TERMS}."
    ),
)


def requested(
    form: str,
    models: int,
    symbolic: bool,
    keep: str | None,
    approximate: str | None,
    exact: bool,
    max_seconds: float | None,
    max_terms: int | None,
) -> "Request | None":
    if not (symbolic or exact or approximate or keep is not None):
        if form in ("latex", "python") or max_seconds or max_terms:
            raise click.UsageError("--max-seconds, --max-terms and the formats latex and python go with --symbolic")
        return None
    if form == "csv":
        raise click.UsageError("formulas come as table, json, latex or python")
    if form == "python" and models > 1:
        raise click.UsageError("a Python module holds one model")
    from statemodel.engines.symbolic.formulas import Request, kept_names, parameter_names

    limits = max_seconds or DEFAULT_SECONDS, max_terms or DEFAULT_TERMS
    return Request(kept_names(keep, exact), parameter_names(approximate or ()), exact, True, *limits)


def derived(solution: Solution, graph: Graph, request: "Request") -> "Derivation":
    from statemodel.engines.symbolic.supervision import derivation

    found = derivation(solution, graph, request)
    tell(*found.setting.warnings)
    return found


def write(derivations: Sequence["Derivation"], form: str, output: Path | None, several: bool) -> bool:
    """Returns whether a formula could not be obtained."""
    from statemodel.output.views.closed_forms import closed_form_view

    outputs.write_view(closed_form_view(derivations, several), form, output)
    complaints = [each.complaint(formula) for each in derivations for formula in each.formulas if formula.is_failure]
    tell(*complaints)
    return bool(complaints)
