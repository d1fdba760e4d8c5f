"""A model with values for its parameters, and all that can be asked of it."""

import io
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, Unpack

from statemodel import limits, progress
from statemodel.analysis.analysis import Analysis
from statemodel.analysis.graphs import Graphs
from statemodel.analysis.shown_graph import ShownGraph
from statemodel.analysis.tabulation import tabulated
from statemodel.api.arguments import (
    ArgumentError,
    FilePath,
    ParameterUnits,
    StudyOptions,
    Texts,
    Times,
    checked_methods,
    checking_arguments,
    listed,
    one_time,
    state_limit,
    time_grid,
    whole_number,
)
from statemodel.api.graphs import BlockDiagram, StateGraph, draw_diagrams, draw_graph
from statemodel.api.results import Equations, Findings, Formulas, Result, Table, solution_of
from statemodel.diagnostics import Diagnostic, ModelError, error, interface, option, origin_of, warning, worded
from statemodel.engines.results import NO_CURVE
from statemodel.engines.symbolic.budget import DEFAULT_SECONDS, DEFAULT_TERMS
from statemodel.frontends.grids import DEFAULT_TIMES
from statemodel.frontends.specification import Specification, Written
from statemodel.model.description import Description, PlainValue, plain_value
from statemodel.model.expressions import Expression
from statemodel.model.numbers import Number
from statemodel.output.files import REPORT_FORMATS, anchored, format_of, model_files, require_apart, write_file
from statemodel.output.report.sections import section_names
from statemodel.text import plain_name

if TYPE_CHECKING:
    from statemodel.api.studies import SweepRun
    from statemodel.engines.rbd.diagram_analysis import DiagramAnalysis
    from statemodel.export.formats import Export


class _Parameters(dict[str, Any]):
    """A change to a plain dictionary would pass in silence, and leave the results as they were."""

    def _refuse(self, *arguments: object, **named: object) -> NoReturn:
        raise TypeError("a model never changes; with_parameters gives a copy with other values")

    __setitem__ = __delitem__ = __ior__ = update = setdefault = pop = popitem = clear = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return dict, (dict(self),)


class Model:
    """A model with values for its parameters. It never changes; `load` and `loads` make one.

    Each command has its method here, whose arguments mean what the command's options do. A fault in the model, in a
    time or in a parameter's value raises `ModelError`, and a setting that is out of range raises `ValueError`.
    """

    def __init__(self, specification: Specification, files: Sequence[Path] = (), /) -> None:
        if not isinstance(specification, Specification):
            raise TypeError("a Model comes from statemodel.load(path) or statemodel.loads(text)")
        self._specification, self._files, self._graphs = specification, files, Graphs()

    @property
    def time_unit(self) -> str:
        """The unit of all plain times, such as `"h"`. Rates are per this unit."""
        return self._description.time_unit.symbol

    @property
    def parameters(self) -> dict[str, PlainValue]:
        """The parameters' values by name: times and rates in `time_unit`, and percentages as shares."""
        return _Parameters({each.name: plain_value(each.value, each.names) for each in self._description.parameters})

    def with_parameters(self, values: Mapping[str, object] | None = None, /, **named: object) -> "Model":
        """A copy of the model with other values for some parameters.

        A value is a number, a list or array, or text in the model's language. **A number is in the unit that
        `parameters` shows**, whatever unit the file writes: where it has `10 min` and the time unit is hours, 0.5 is
        half an hour; where it has `95 %`, 0.9 is 90 %. A float stands for its shortest decimal form, so 0.1 is
        exactly a tenth.

        Args:
            values: The values by the parameters' names.
            **named: The same, as keywords.

        Example:
            ```python
            faster = statemodel.load("duplex").with_parameters(t_repair="4 h", coverage=0.99)
            ```
        """
        given = {**({} if values is None else values), **named}
        # The languages that can leave a parameter without a value have no units.
        units = ParameterUnits(lambda: [] if self._specification.unset else [self._worked_out[1]])
        return checked(overridden(self, {name: units.text(name, value) for name, value in given.items()}))

    def solve(
        self,
        times: Times = None,
        *,
        measures: Texts | None = None,
        tolerance: float | None = None,
        method: str = "auto",
        max_states: int = limits.DEFAULT_STATES,
    ) -> Result:
        """Compute the measures, each with its error.

        Args:
            times: The times of curves: numbers in `time_unit`, texts such as `"1 year"`, or a range such as
                `"0..1000h:101"`. By default 1, 10, …, 100,000.
            measures: Texts such as `"U = unavailability(up)"`, which replace the file's measures and may use them.
            tolerance: The relative error to meet. By default 1e-9; 1e-7 above 1,000 states; 1e-3 if truncated.
            method: A numerical method to force, such as `"gth"` or `"uniformization"`.
            max_states: Hold no more states than this. A larger model is split or truncated, if it can be.

        Returns:
            The measures by name. One that could not be obtained has the value None and a `reason`.

        Example:
            ```python
            result = statemodel.load("duplex").solve(measures="U = unavailability(up)")
            print(float(result["U"]))
            ```
        """
        methods, analysis = checked_methods(method, tolerance), self._analysis(measures, max_states)
        solution = analysis.solve(_curve_times(times, analysis.model), tolerance, methods)
        slips = []
        if times is not None and all(measure.times is None for measure in solution.measures):
            slips.append(warning(f"{option('--times')} has no effect on {analysis.model.name}", help=NO_CURVE))
        return Result(solution, self._files, slips)

    def distribution(
        self,
        of: str,
        *,
        at: float | str | None = None,
        tolerance: float | None = None,
        max_states: int = limits.DEFAULT_STATES,
    ) -> Table:
        """The distribution of a formula of the state, such as the capacity that is out of service.

        Args:
            of: The formula, or the name of a component or a `let`.
            at: A number in the model's time unit, or text such as `"1 day"`. By default the steady state.
            tolerance: As in `solve`.
            max_states: As in `solve`.

        Returns:
            A row for each `value` that can occur, with its `probability`, and those of `at_most` and `at_least` that
            value. Each of the three has a column `NAME.error`.
        """
        from statemodel.output.views.distributions import distribution_view

        checked_methods("auto", tolerance)
        specification = replace(self._specification, max_states=state_limit(max_states))
        model, amount = specification.describe_with_amount(of, origin_of("--of"))
        analysis, time = Analysis(model, specification.max_states, self._graphs), one_time("--at", at, model.time_unit)
        found = tabulated(analysis, amount.expression, amount.dimension, time, tolerance)
        return Table(distribution_view(*found, " ".join(of.split()), time), self._files)

    def symbolic(
        self,
        keep: Texts | None = None,
        *,
        measures: Texts | None = None,
        approximate: Texts = (),
        exact: bool = False,
        max_seconds: float = DEFAULT_SECONDS,
        max_terms: int = DEFAULT_TERMS,
    ) -> Formulas:
        """Derive the measures in closed form.

        Args:
            keep: The parameters that stay symbols, or `"none"`. By default all do, or with `exact` none.
            measures: As in `solve`.
            approximate: Give the leading term for when these parameters are small.
            exact: Give exact fractions.
            max_seconds: The limit on the time of deriving.
            max_terms: The limit on the terms of a polynomial.

        Returns:
            SymPy expressions by the measures' names. A symbol stands for the value that `parameters` shows.

        Example:
            ```python
            print(statemodel.load("duplex").symbolic(keep="lam")["A"])
            ```
        """
        result = self.solve(measures=measures)
        return derived(self, result, keep, approximate, exact, max_seconds, max_terms, is_for_print=False)

    def simulate(
        self,
        times: Times = None,
        *,
        measures: Texts | None = None,
        precision: float = 0.02,
        confidence: float = 0.95,
        seed: int = 0,
        max_events: int | None = None,
        trace: bool = False,
        until: float | str | None = None,
    ) -> Table:
        """Estimate the measures by Monte Carlo simulation, with the true distributions and no state graph.

        Args:
            times: As in `solve`.
            measures: As in `solve`.
            precision: The half-width of each confidence interval to aim for, as a share of the value.
            confidence: The level of the intervals.
            seed: The same seed gives the same results.
            max_events: Stop after this many events. By default 100 million, or 1,000 with `trace`.
            trace: Give one history of events instead.
            until: The end of that history. By default the last of `times`.

        Returns:
            A row for each measure and time, with its `value` and the interval from `low` to `high`; or, with `trace`,
            a row for each event.
        """
        from statemodel.engines.simulation.experiments import Request
        from statemodel.output.views.simulations import history_view, simulation_view

        if until is not None and not trace:
            raise ArgumentError(f"{option('--until')} goes with {option('--trace')}")
        if max_events is None:
            max_events = limits.TRACED_EVENTS if trace else limits.DEFAULT_EVENTS
        seed, events = whole_number("--seed", seed, 0), whole_number("--max-events", max_events // 1, 1)
        analysis = self._analysis(measures)
        model, grid = analysis.model, _curve_times(times, analysis.model)
        if trace:
            end = one_time("--until", until, model.time_unit)
            history = analysis.history(float(max(grid) if end is None else end), seed, events)
            return Table(history_view(history), self._files)
        if not model.measures:
            missing = "a measure of a block" if model.is_diagram else "`states up : CONDITION`"
            remedy = f"add {missing}, or use {option('--measure')} or {option('--trace')}"
            raise error(f"{model.name} has no measures", help=remedy)
        with progress.shown():
            found = analysis.simulate(grid, Request(precision, confidence, seed, events))
        return Table(simulation_view(found), self._files)

    def sweep(
        self,
        vary: Mapping[str, object] | None = None,
        *,
        cases: Any = None,
        variants: Iterable["Model"] = (),
        errors: bool = False,
        journal: FilePath | None = None,
        **options: Unpack[StudyOptions],
    ) -> Table:
        """Solve the model for each of the `cases`, at each combination of the values in `vary`.

        Args:
            vary: The values of each parameter: a list, range or array of values as in `with_parameters`, or text
                such as `"1e-5..1e-3:50:log"`.
            cases: A table with a column for each parameter: a file's path, a DataFrame, or a list of dictionaries.
                The frame of an earlier sweep will do, and its results are left out.
            variants: Further models to solve at the same points.
            errors: Add a column `NAME.error` for each measure.
            journal: A file that keeps the finished points. A later call resumes from it, so it stays until you
                delete it.
            **options: See `StudyOptions`.

        Returns:
            A row for each model, point and time. A point that fails raises nothing: see its column `error`.

        Example:
            ```python
            model = statemodel.load("duplex")
            frame = model.sweep({"lam": [1e-4, 1e-3], "t_repair": "2..8h:4"}).to_pandas()
            print(model.sweep(cases=frame[frame["A"] > 0.9999], measures="R = reliability(up, 1 year)"))
            ```
        """
        from statemodel.api.studies import opened_journal

        run = planned_sweep([self, *variants], {} if vary is None else vary, cases, errors, options)
        require_apart([Path(journal)] if journal else [], run.inputs)
        with opened_journal(Path(journal)) if journal else io.BytesIO() as file:
            run.open(file, str(journal))
            run.finish()
            return run.lasting_table(anchored([journal]))

    def sensitivity(self, parameters: Texts = (), **options: Unpack[StudyOptions]) -> Table:
        """Rank the parameters by their effect on each measure.

        Args:
            parameters: Their names. By default all that have a derivative.
            **options: See `StudyOptions`.

        Returns:
            A row for each measure and parameter, with the derivative and the elasticity.
        """
        from statemodel.api.studies import Study

        return Study([self._specification], self._files, options).sensitivity(parameters)

    def uncertainty(
        self,
        draw: Mapping[str, str],
        *,
        targets: Texts = (),
        samples: int = 4096,
        seed: int = 0,
        percentiles: Iterable[float] = (5, 50, 95),
        **options: Unpack[StudyOptions],
    ) -> Table:
        """Find the spread of the measures when parameters are uncertain.

        Args:
            draw: Each uncertain parameter's distribution, as text: `lognormal(mean, sd)`, `normal(mean, sd)`,
                `uniform(low, high)`, `loguniform(low, high)`, `triangular(low, mode, high)`, `beta(a, b)` or
                `gamma(shape, scale)`.
            targets: Comparisons such as `"A >= 0.9999"`, whose probability is wanted.
            samples: How many points to solve. It is rounded up to a power of 2.
            seed: The same seed gives the same results.
            percentiles: Those to report, between 0 and 100.
            **options: See `StudyOptions`.

        Returns:
            A row for each measure and target, with its mean, deviation and percentiles.

        Example:
            ```python
            print(statemodel.load("duplex").uncertainty({"lam": "lognormal(5e-4, 2e-4)"}, targets="A >= 0.9999"))
            ```
        """
        from statemodel.api.studies import Study

        return Study([self._specification], self._files, options).uncertainty(draw, targets, samples, seed, percentiles)

    def seek(
        self,
        vary: Mapping[str, object],
        *,
        targets: Texts = (),
        minimize: str | None = None,
        maximize: str | None = None,
        **options: Unpack[StudyOptions],
    ) -> Table:
        """Find the parameter values that meet the targets, or the best ones.

        Args:
            vary: For each parameter a range to search, as text such as `"1..24h"`; or a list, range or array of
                the only values to choose among.
            targets: Comparisons such as `"A >= 0.9999"`, all of which must hold.
            minimize: An expression whose least value is sought. Without it or `maximize`, only one parameter can
                be varied, and the edges of the stretch that meets the targets are found.
            maximize: An expression whose greatest value is sought.
            **options: See `StudyOptions`; `times` does not apply.

        Returns:
            A row for each point that was found. A missed target raises nothing: see the column `meets_targets`.

        Example:
            ```python
            print(statemodel.load("duplex").seek({"t_repair": "1..24h"}, targets="A >= 0.99998"))
            ```
        """
        from statemodel.api.studies import Study

        return Study([self._specification], self._files, options).seek(vary, targets, minimize, maximize)

    def check(
        self,
        block: str | None = None,
        *,
        at: float | str | None = None,
        limit: int = limits.LISTED_ROWS,
        max_states: int = limits.DEFAULT_STATES,
    ) -> Findings:
        """Look for likely slips, and describe the structure of the state graph or the block diagrams.

        Args:
            block: The block to describe. By default those that are part of no other.
            at: The time at which a diagram's elements are ranked.
            limit: The length of each list of cut sets, path sets or elements.
            max_states: As in `solve`.
        """
        from statemodel.analysis.check import review_of

        limit, analysis = whole_number("--limit", limit, 1), self._analysis(None, max_states)
        if not analysis.model.is_diagram:
            analysis.require_states()
        found, diagrams = review_of(analysis), _diagrams(analysis, block, at)
        remarks = dict.fromkeys([*found.warnings, *(each for diagram in diagrams for each in diagram.warnings)])
        return Findings((found._replace(warnings=tuple(remarks)), diagrams), limit, self._files)

    def graph(
        self, *, max_states: int = limits.DEFAULT_STATES, fold_phases: bool = False, up: str | None = None
    ) -> StateGraph:
        """Build the state graph: the continuous-time Markov chain behind the model.

        Args:
            max_states: As in `solve`.
            fold_phases: Show each distribution as one transition, not as the phases that approximate it.
            up: The condition for the states that a drawing shows as up. By default the set `up`, or the measures' set.
        """
        analysis, working = self._analysis_with_set(up, max_states)
        shown = ShownGraph(analysis, fold_phases)
        if shown.overflow and interface.get() == "Python":  # A program may never print the tables that say so.
            warnings.warn(shown.warnings[-1].message, stacklevel=2)
        return StateGraph(shown, working, self._files)

    def diagram(self, block: str | None = None, *, at: float | str | None = None) -> BlockDiagram:
        """Take one reliability block diagram, for its cut sets, importances and picture.

        Args:
            block: Its name. By default the first that is part of no other.
            at: The time of its values and importances.
        """
        if not (diagrams := _diagrams(self._analysis(), block, at)):
            raise error(f"{self._description.name} has no blocks")
        return BlockDiagram(diagrams[0], self._files)

    def equations(self, *, max_states: int = limits.EQUATION_STATES) -> Equations:
        """Write out the Kolmogorov equations, the balance equations and the generator.

        Args:
            max_states: As in `solve`.
        """
        from statemodel.output.views.equations import equations_view

        analysis = self._analysis(None, max_states)
        analysis.require_states()
        return Equations(equations_view(analysis.graph), analysis.model.warnings, self._files)

    def report(
        self,
        path: FilePath,
        *,
        measures: Texts | None = None,
        times: Times = None,
        up: str | None = None,
        omit: Texts = (),
        tolerance: float | None = None,
        max_states: int = limits.DEFAULT_STATES,
    ) -> None:
        """Write the model, its results and its weak points as one page to hand in.

        Args:
            path: An `.html` file.
            measures: As in `solve`.
            times: The times of curves. By default they are chosen to suit the model.
            up: As in `graph`.
            omit: The sections to leave out, such as `"states, transitions"`.
            tolerance: As in `solve`.
            max_states: As in `solve`.
        """
        reported(self, path, measures, times, up, omit, tolerance, max_states)

    def export(
        self,
        path: FilePath,
        times: Times = None,
        *,
        measures: Texts | None = None,
        explicit: bool = False,
        max_states: int = limits.DEFAULT_STATES,
    ) -> None:
        """Write the model for PRISM or Storm, or its chain as a matrix. Remarks come as Python warnings.

        Args:
            path: PRISM text (`.sm`, `.prism`), PRISM's explicit files (`.tra`), Storm's `.drn`, a matrix (`.mtx`,
                `.npz`), or `.sam` for a table of transitions. The properties go into a `.props` file beside it.
            times: As in `solve`.
            measures: As in `solve`.
            explicit: Write PRISM text state by state, even where the rules translate.
            max_states: As in `solve`.
        """
        for each in exported(self, path, times, measures, explicit, max_states).warnings:
            warnings.warn(each.summary, stacklevel=2)

    def __reduce__(self) -> tuple[type["Model"], tuple[Specification, Sequence[Path]]]:
        return Model, (self._specification, self._files)

    def __repr__(self) -> str:
        title = "" if self._specification.unset else self._description.title
        return f"<statemodel.Model {title or self._specification.name!r}>"

    def _repr_html_(self) -> str | None:
        from statemodel.output.report.model_tables import outline

        return None if self._specification.unset else outline(self._specification, self._description)

    @cached_property
    def _worked_out(self) -> tuple[Description, Written]:
        elaboration = self._specification.elaborate(None)
        return elaboration.description(), self._specification.written_in(elaboration)

    @property
    def _description(self) -> Description:
        return self._worked_out[0]

    def _analysis(self, measures: Texts | None = None, max_states: int = limits.DEFAULT_STATES) -> Analysis:
        specification = replace(self._specification, max_states=state_limit(max_states))
        if measures is None and max_states == self._specification.max_states:
            model = self._description
        else:
            model = specification.describe(None if measures is None else listed(measures))
        return Analysis(model, specification.max_states, self._graphs)

    def _analysis_with_set(self, up: str | None, max_states: int) -> tuple[Analysis, Expression | None]:
        if not up:
            return self._analysis(None, max_states), None
        specification = replace(self._specification, max_states=state_limit(max_states))
        model, working = specification.describe_with_set(None, up, origin_of("--up"))
        return Analysis(model, specification.max_states, self._graphs), working


def _curve_times(times: Times, model: Description) -> tuple[Number, ...]:
    return DEFAULT_TIMES if times is None else time_grid(times, model.time_unit) or ()


def _diagrams(analysis: Analysis, block: str | None, at: float | str | None) -> list["DiagramAnalysis"]:
    name = block and plain_name(block)
    try:
        time = one_time("--at", at, analysis.model.time_unit)
    except ModelError:
        if analysis.diagrams(name):
            raise
        return []  # With no blocks it has no use here, and may be meant for another of the models that are checked.
    return analysis.diagrams(name, time)


# The rest is shared with the command line, which needs more than the methods give: a model before it is checked, and
# the remarks on a file that was written.


def checked(model: Model) -> Model:
    """If parameters have no value yet, most faults show only once they are given."""
    if not model._specification.unset:
        model._analysis()
    elif faults := model._specification.unknown_overrides:
        raise ModelError(*faults)
    return model


def overridden(model: Model, texts: Mapping[str, str]) -> Model:
    """With these values, and not yet checked."""
    return Model(model._specification.overriding(texts, worded("--set {}", "the value of {}")), model._files)


def parameter_names(model: Model) -> list[str]:
    return model._specification.parameter_names


def files_of(model: Model) -> list[Path]:
    """The model's own file, and then those that it names."""
    return model_files(model._specification)


def planned_sweep(
    models: Sequence[Model],
    vary: Mapping[str, object],
    cases: Any,
    with_errors: bool,
    options: Any,
    leave_out: Callable[[str, ModelError], None] | None = None,
) -> "SweepRun":
    """With `leave_out`, a faulty model does not stop the others; it is told the model's name, and the fault."""
    from statemodel.api.studies import Study

    files = [file for each in models for file in each._files]
    return Study([each._specification for each in models], files, options).sweep(vary, cases, with_errors, leave_out)


def derived(
    model: Model,
    result: Result,
    keep: Texts | None,
    approximate: Texts,
    exact: bool,
    max_seconds: float,
    max_terms: int,
    is_for_print: bool,
) -> Formulas:
    """The formulas for the model's `result`. For print, long polynomials are regrouped."""
    from statemodel.engines.symbolic import formulas

    if not (max_seconds > 0 and max_terms > 0):
        raise ArgumentError(f"{option('--max-seconds')} and {option('--max-terms')} must be positive")
    kept, small = formulas.kept_names(keep, exact), formulas.parameter_names(approximate)
    request = formulas.Request(kept, small, exact, is_for_print, max_seconds, max_terms)
    solution = solution_of(result)
    analysis = Analysis(solution.model, limits.STATES, model._graphs)  # Solving has built its graph.
    return Formulas(analysis.formulas(solution, request), model._files)


def drawn(
    model: Model,
    path: Path,
    *,
    block: str | None,
    at: str | None,
    depth: int | None,
    labels: str,
    most_probable: int | None,
    group_by: Texts,
    up: str | None,
    connectors: bool,
    fold_phases: bool,
    max_states: int,
) -> list[Diagnostic]:
    """Draw the named block, or else the model's states, or else all its diagrams. Returns what to say of it."""
    analysis, working = model._analysis_with_set(up, max_states)
    if not (block or analysis.model.is_diagram):
        graph = StateGraph(ShownGraph(analysis, fold_phases), working, model._files)
        return draw_graph(graph, path, connectors, labels, depth, most_probable, group_by, at)
    if most_probable or group_by or up:
        choices = f"{option('--most-probable')}, {option('--group-by')} and {option('--up')}"
        raise ArgumentError(f"{choices} are for state graphs, not block diagrams")
    return [*analysis.model.warnings, *draw_diagrams(_diagrams(analysis, block, at), path, depth)]


def reported(
    model: Model,
    path: FilePath,
    measures: Texts | None,
    times: Times,
    up: str | None,
    omit: Texts,
    tolerance: float | None,
    max_states: int,
) -> Result:
    """Write the report, and return the measures that it holds."""
    from statemodel.output.report.page import document
    from statemodel.output.report.subject import Request, Subject

    format_of(Path(path), REPORT_FORMATS)
    require_apart([Path(path)], model._files)
    checked_methods("auto", tolerance)
    with checking_arguments():
        omitted = section_names(",".join(listed(omit)))
    given = None if measures is None else listed(measures)
    grid = None if times is None else _curve_times(times, model._analysis(given, max_states).model)
    with progress.shown():
        subject = Subject(model._specification, Request(given, grid, tolerance, state_limit(max_states), up))
        write_file(Path(path), document(subject, omitted))
    return Result(subject.solution, model._files)


def export_formats() -> list[str]:
    from statemodel.export.formats import FORMATS

    return list(FORMATS)


def exported(
    model: Model, path: FilePath, times: Times, measures: Texts | None, explicit: bool, max_states: int
) -> "Export":
    """Write the files, and return them with the remarks on them."""
    from statemodel.export.formats import planned

    require_apart([Path(path)], model._files)
    analysis = model._analysis(measures, max_states)
    grid = _curve_times(times, analysis.model)
    plan = planned(model._specification, analysis, Path(path), grid, explicit)
    require_apart(plan.files, model._files)
    plan.write()
    return plan
