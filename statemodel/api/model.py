"""Loading a model, varying its parameters, and solving it."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn, Unpack

from statemodel import limits, progress
from statemodel.analysis.analysis import Analysis
from statemodel.analysis.graphs import Graphs
from statemodel.analysis.shown_graph import ShownGraph
from statemodel.api.diagram import BlockDiagram
from statemodel.api.graph import StateGraph
from statemodel.api.result import Result
from statemodel.api.table import Table
from statemodel.api.values import StudyOptions, Texts, Times, listed, state_limit, time_grid, whole_number, written
from statemodel.diagnostics import ModelError, error
from statemodel.engines.symbolic.budget import DEFAULT_SECONDS, DEFAULT_TERMS
from statemodel.frontends.formats import find_model
from statemodel.frontends.grids import DEFAULT_TIMES, parse_time
from statemodel.frontends.sam.specification import SamSpecification
from statemodel.frontends.specification import Specification
from statemodel.model.description import Description, PlainValue, plain_value
from statemodel.model.numbers import Number
from statemodel.numerics.accuracy import check_tolerance, parse_methods
from statemodel.output.files import REPORT_FORMATS, anchored, format_of, model_files, require_apart, write_file
from statemodel.output.report.sections import section_names
from statemodel.text import plain_name, text_source


def load(
    path: str | os.PathLike[str],
    *,
    properties: str | os.PathLike[str] | None = None,
    symmetry: bool = True,
    phases: int | None = None,
) -> "Model":
    """Read a `.sam` file, a PRISM model with its `properties`, a table of transitions, or a bundled example."""
    if "\n" in os.fspath(path):
        raise error("`load` takes a path, and this has several lines", help="`loads` takes a model's text")
    found = find_model(os.fspath(path), None if properties is None else Path(properties))
    return _model_of(found, symmetry, phases, properties)


def loads(text: str, *, symmetry: bool = True, phases: int | None = None) -> "Model":
    """Read a model from its text."""
    return _model_of(SamSpecification.of(text_source(text, "<text>")), symmetry, phases)


def _model_of(specification: Specification, symmetry: bool, phases: int | None, properties: object = None) -> "Model":
    phases = None if phases is None else whole_number("phases", phases, 1)
    files = anchored([*model_files(specification), properties])
    return Model(replace(specification, counts_copies=symmetry, phases=phases), files)


class _Parameters(dict[str, Any]):
    """A change to a plain dictionary would pass in silence, and leave the results as they were."""

    def _refuse(self, *arguments: object, **named: object) -> NoReturn:
        raise TypeError("a model never changes; with_parameters gives a copy with other values")

    __setitem__ = update = __ior__ = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return dict, (dict(self),)


class Model:
    """A model with values for its parameters. It never changes; `load` and `loads` make one."""

    def __init__(self, specification: Specification, files: Sequence[Path] = (), /) -> None:
        if not isinstance(specification, Specification):
            raise TypeError("a Model comes from statemodel.load(path) or statemodel.loads(text)")
        self._specification, self._files = specification, files
        self._graphs = Graphs()
        if not specification.unset:  # Otherwise its faults show once the values have been given.
            self._description = specification.describe()
        elif faults := specification.unknown_overrides:
            raise ModelError(*faults)

    @cached_property
    def _description(self) -> Description:
        return self._specification.describe()

    @property
    def time_unit(self) -> str:
        return self._description.time_unit.symbol

    @property
    def parameters(self) -> dict[str, PlainValue]:
        """The values, in the model's time unit."""
        return _Parameters({each.name: plain_value(each.value, each.names) for each in self._description.parameters})

    def with_parameters(self, values: Mapping[str, object] | None = None, /, **named: object) -> "Model":
        """A copy with other values: numbers, lists, or text in the model's language such as `"4 h"`."""
        texts = {name: written(value) for name, value in {**(values or {}), **named}.items()}
        return Model(self._specification.overriding(texts, "the value of {}"), self._files)

    def solve(
        self,
        times: Times = None,
        *,
        measures: Texts | None = None,
        tolerance: float | None = None,
        method: str = "auto",
        max_states: int = limits.DEFAULT_STATES,
    ) -> Result:
        """Evaluate the model's measures, or those given as `"NAME = EXPR"`. Curves are given at `times`."""
        methods, model = parse_methods(method), self._with_measures(measures, state_limit(max_states))
        check_tolerance(tolerance)
        grid = _grid(times, model)
        return Result(self._analysis(model, max_states).solve(grid, tolerance, methods), self._files)

    def symbolic(
        self,
        keep: Texts | None = None,
        *,
        measures: Texts | None = None,
        approximate: Texts = (),
        exact: bool = False,
        max_seconds: float = DEFAULT_SECONDS,
        max_terms: int = DEFAULT_TERMS,
    ) -> Mapping[str, Any]:
        """The measures as SymPy expressions. Asking for one that has no formula raises `ModelError`."""
        from statemodel.api.formulas import Formulas
        from statemodel.engines.symbolic.formulas import Request, kept_names, parameter_names
        from statemodel.engines.symbolic.supervision import derivation

        if not (max_seconds > 0 and max_terms > 0):
            raise ValueError("max_seconds and max_terms must be positive")
        request = Request(kept_names(keep, exact), parameter_names(approximate), exact, False, max_seconds, max_terms)
        analysis = self._analysis(self._with_measures(measures))
        return Formulas(derivation(analysis.solve(DEFAULT_TIMES), analysis.graph, request))

    def sweep(
        self,
        vary: Mapping[str, object] | None = None,
        *,
        cases: Any = None,
        variants: Iterable["Model"] = (),
        errors: bool = False,
        journal: str | os.PathLike[str] | None = None,
        **options: Unpack[StudyOptions],
    ) -> Table:
        """Solve this model and its `variants` for each of the `cases`, at each combination of the values in `vary`."""
        from statemodel.api.studies import swept

        models = [self, *variants]
        files = [file for each in models for file in each._files]
        return swept([each._specification for each in models], files, vary or {}, cases, journal, errors, options)

    def sensitivity(self, parameters: Texts = (), **options: Unpack[StudyOptions]) -> Table:
        """The derivative and elasticity of each measure to the parameters, by default to all."""
        from statemodel.api.studies import ranked

        return Table(ranked(self._specification, parameters, options), inputs=self._files)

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
        """The spread of the measures under laws such as `{"lam": "lognormal(1e-4, 5e-5)"}`."""
        from statemodel.api.studies import sampled

        view = sampled(self._specification, draw, targets, samples, seed, percentiles, options)
        return Table(view, inputs=self._files)

    def seek(
        self,
        vary: Mapping[str, object],
        *,
        targets: Texts = (),
        minimize: str | None = None,
        maximize: str | None = None,
        **options: Unpack[StudyOptions],
    ) -> Table:
        """Search ranges such as `{"spares": "0..10"}` for the boundary of the targets, or for the best point."""
        from statemodel.api.studies import sought

        return Table(sought(self._specification, vary, targets, minimize, maximize, options), inputs=self._files)

    def simulate(
        self,
        times: Times = None,
        *,
        measures: Texts | None = None,
        precision: float = 0.02,
        confidence: float = 0.95,
        seed: int = 0,
        max_events: int = limits.DEFAULT_EVENTS,
    ) -> Table:
        """Estimate the measures by Monte Carlo, each with its confidence interval."""
        from statemodel.engines.simulation.estimation import Request
        from statemodel.output.views.simulations import simulation_view

        model = self._with_measures(measures)
        grid = _grid(times, model)
        with progress.shown():
            found = Analysis(model).simulate(grid, Request(precision, confidence, seed, int(max_events)))
        return Table(simulation_view(found), inputs=self._files)

    def graph(self, *, max_states: int = limits.DEFAULT_STATES, fold_phases: bool = False) -> StateGraph:
        return StateGraph(ShownGraph(self._analysis(self._description, max_states), fold_phases), self._files)

    def diagram(self, block: str | None = None, *, at: float | str | None = None) -> BlockDiagram:
        """The named block, or else the first that is part of no other. `at` is the time of its values."""
        model = self._description
        time = None if at is None else parse_time(written(at), model.time_unit, "at")
        if not (surveys := Analysis(model).surveys(block and plain_name(block), time)):
            raise error(f"{model.name} has no blocks")
        return BlockDiagram(surveys[0], self._files)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        measures: Texts | None = None,
        times: Times = None,
        up: str | None = None,
        omit: Texts = (),
        tolerance: float | None = None,
        max_states: int = limits.DEFAULT_STATES,
    ) -> None:
        """Write the `.html` file of `statemodel report`."""
        from statemodel.output.report.page import document
        from statemodel.output.report.subject import Request, Subject

        format_of(Path(path), REPORT_FORMATS)
        require_apart([Path(path)], self._files)
        check_tolerance(tolerance)
        omitted, given = section_names(omit), None if measures is None else tuple(listed(measures))
        grid = None if times is None else _grid(times, self._with_measures(given))
        with progress.shown():
            subject = Subject(self._specification, Request(given, grid, tolerance, state_limit(max_states), up))
            write_file(Path(path), document(subject, omitted))

    def export(
        self,
        path: str | os.PathLike[str],
        times: Times = None,
        *,
        measures: Texts | None = None,
        explicit: bool = False,
        max_states: int = limits.DEFAULT_STATES,
    ) -> None:
        """Write the files of `statemodel export`. Its remarks come as Python warnings."""
        from statemodel.export.formats import planned

        require_apart([Path(path)], self._files)
        model = self._with_measures(measures)
        plan = planned(self._specification, model, Path(path), _grid(times, model), explicit, state_limit(max_states))
        require_apart(plan.files, self._files)
        plan.write()
        for each in plan.warnings:
            warnings.warn(each.summary, stacklevel=2)

    def __reduce__(self) -> tuple[type["Model"], tuple[Specification, Sequence[Path]]]:
        return Model, (self._specification, self._files)

    def __repr__(self) -> str:
        title = "" if self._specification.unset else self._description.title
        return f"<statemodel.Model {title or self._specification.name!r}>"

    def _repr_html_(self) -> str | None:
        from statemodel.output.report.model_tables import outline

        return None if self._specification.unset else outline(self._specification, self._description)

    def _with_measures(self, measures: Texts | None, max_states: int = limits.DEFAULT_STATES) -> Description:
        if measures is None and max_states == self._specification.max_states:
            return self._description
        specification = replace(self._specification, max_states=max_states)
        return specification.describe(None if measures is None else listed(measures))

    def _analysis(self, model: Description, max_states: int = limits.DEFAULT_STATES) -> Analysis:
        return Analysis(model, state_limit(max_states), self._graphs)


def _grid(times: Times, model: Description) -> tuple[Number, ...]:
    return DEFAULT_TIMES if times is None else time_grid(times, model.time_unit) or ()
