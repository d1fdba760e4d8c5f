"""The studies, from the arguments of `Model`'s methods."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from statemodel import limits, progress
from statemodel.api.arguments import (
    ArgumentError,
    ParameterUnits,
    StudyOptions,
    Texts,
    checked_methods,
    items_in,
    listed,
    state_limit,
    time_grid,
    whole_number,
)
from statemodel.api.cases import FRAME_KEY, SweepFacts, cases_in_memory
from statemodel.api.results import Table
from statemodel.diagnostics import Diagnostic, ModelError, error, option
from statemodel.frontends.specification import Specification
from statemodel.output.files import anchored, locked
from statemodel.output.sweep_layout import Layout
from statemodel.output.views import studies as views
from statemodel.output.views.sweeps import sweep_view
from statemodel.output.writers.records import check_workbook_size
from statemodel.studies import grid, seek, sensitivity, uncertainty
from statemodel.studies.jobs import Job, Outline
from statemodel.studies.sweep import Sweep
from statemodel.studies.workers import Workers, started
from statemodel.tabular.reading import read_table
from statemodel.text import plain_name, plain_names

if TYPE_CHECKING:
    import pandas


class Study:
    """The models of a study and the options that all studies share. Only a sweep has more than one model."""

    def __init__(self, specifications: Sequence[Specification], inputs: Sequence[Path], options: StudyOptions) -> None:
        if unknown := options.keys() - StudyOptions.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument {unknown.pop()!r}")
        self._specifications, self._inputs = specifications, inputs
        self._times, self._tolerance = options.get("times"), options.get("tolerance")
        if isinstance(self._times, Iterator):  # Each model reads them.
            self._times = list(self._times)
        self._measures = None if (measures := options.get("measures")) is None else listed(measures)
        self._methods = checked_methods(options.get("method", "auto"), self._tolerance)
        self._max_states = state_limit(options.get("max_states", limits.DEFAULT_STATES))
        self._jobs, self._scheduler = whole_number("--jobs", options.get("jobs", 1), 0), options.get("scheduler")
        if self._scheduler and self._jobs != 1:
            raise ArgumentError(f"give only one of {option('--jobs')} and {option('--scheduler')}")
        self._units = ParameterUnits(
            lambda: [each.written(self._measures) for each in specifications if not each.unset]
        )

    @contextmanager
    def workers(self) -> Iterator[Workers]:
        with started(self._jobs, self._scheduler) as workers, progress.shown():
            yield workers

    def sweep(
        self,
        vary: Mapping[str, object],
        cases: Any,
        with_errors: bool,
        leave_out: Callable[[str, ModelError], None] | None,
    ) -> "SweepRun":
        if not self._specifications:
            raise error("no model is left to sweep")
        varied, jobs = self._varied(vary), []
        table = self._cases(cases, varied)
        for specification in self._specifications:
            try:
                jobs.append(Outline.of(self._job(grid.started(specification, varied, table))).job)
            except ModelError as failure:
                if leave_out is None:
                    raise
                leave_out(specification.name, failure)
        if not jobs:
            raise error("no model is left to sweep")
        return SweepRun(Sweep(jobs, varied, table), self, with_errors, [*self._inputs, *anchored([cases])])

    def sensitivity(self, parameters: Texts) -> Table:
        job, names = self._job(self._specifications[0]), plain_names(",".join(listed(parameters)))
        with self.workers() as workers:
            found = sensitivity.sensitivity(job, names, workers)
        reasons = {each.measure.name: each.measure.reason for each in found.rankings if each.measure.has_failed}
        failures = [Diagnostic(f"`{measure}` has no value: {reason}") for measure, reason in reasons.items()]
        return Table(views.sensitivity_view(found), self._inputs, failures)

    def uncertainty(
        self, draw: Mapping[str, str], targets: Texts, samples: int, seed: int, percentiles: Iterable[float]
    ) -> Table:
        laws = {plain_name(name): law for name, law in draw.items()}
        if not all(isinstance(law, str) for law in laws.values()):
            raise TypeError('draw maps names to text such as "uniform(1 h, 8 h)"; `sweep` takes numbers and arrays')
        job = self._job(grid.started(self._specifications[0], dict.fromkeys(laws, "1")))
        seed, levels = whole_number("--seed", seed, 0), sorted(set(map(float, percentiles)))
        with self.workers() as workers:
            found = uncertainty.uncertainty(job, laws, listed(targets), int(samples), seed, levels, workers)
        return Table(views.uncertainty_view(found), self._inputs)

    def seek(self, vary: Mapping[str, object], targets: Texts, minimize: str | None, maximize: str | None) -> Table:
        varied, goal = self._varied(vary), seek.Goal(listed(targets), minimize or maximize, bool(maximize))
        least, greatest = option("--minimize"), option("--maximize")
        if minimize and maximize:
            raise ArgumentError(f"give only one of {least} and {greatest}")
        if not (varied and (goal.targets or goal.objective)):
            raise ArgumentError(
                f"give {option('--vary')}, and a {option('--target')} or something to {least} or {greatest}"
            )
        if len(varied) > 1 and not goal.objective:
            raise ArgumentError(f"many combinations may meet a target; say which you want with {least} or {greatest}")
        if self._times is not None:
            raise ArgumentError("`seek` takes no curves; give the time in the measure, as in reliability(up, 1 year)")
        job = self._job(grid.started(self._specifications[0], varied))
        with self.workers() as workers:
            found = seek.seek(job, varied, goal, workers)
        miss = Diagnostic("no point that was tried meets the targets; the closest one is shown")
        return Table(views.seek_view(found), self._inputs, [] if found.is_reached else [miss])

    def _job(self, specification: Specification) -> Job:
        times = time_grid(self._times, specification.describe(self._measures).time_unit)
        return Job(specification, self._measures, times, self._tolerance, self._methods, self._max_states)

    def _varied(self, vary: Mapping[str, object]) -> dict[str, grid.Values]:
        if not isinstance(vary, Mapping):
            raise TypeError('vary maps names to values, as in {"lam": [1e-4, 1e-3]}; a table goes to `cases=`')
        return {
            plain_name(name): given if isinstance(given, str) else [self._units.text(name, v) for v in items_in(given)]
            for name, given in vary.items()
        }

    def _cases(self, cases: Any, varied: Collection[str]) -> grid.Cases:
        if cases is None:
            return grid.NO_CASES
        is_file = isinstance(cases, str | os.PathLike)
        parameters = dict.fromkeys(name for each in self._specifications for name in each.parameter_names)
        if not parameters:
            raise error(f"the model has no parameters for {cases if is_file else 'the cases'} to give values to")
        if is_file:
            return grid.read_cases(partial(read_table, Path(cases)), parameters)
        return cases_in_memory(cases, self._specifications, varied, self._units)


class SweepRun:
    """A sweep whose input has been checked. Its finished points can be shown even if it is stopped."""

    def __init__(self, sweep: Sweep, study: Study, with_errors: bool, inputs: Sequence[Path]) -> None:
        self._sweep, self._study, self._with_errors = sweep, study, with_errors
        self.inputs, self.size, self.varied, self.models = inputs, sweep.size, sweep.varied, len(sweep.series)

    def check_room(self, is_workbook: bool, is_plotted: bool) -> None:
        """Refuse before the work what could not be written after it."""
        if is_workbook:
            check_workbook_size(Layout(self._sweep).size)
        if is_plotted:
            from statemodel.output.plots.sweeps import picture_kind

            picture_kind(Layout(self._sweep))

    def open(self, journal: BinaryIO, name: str) -> None:
        """Take up the points that the journal holds already."""
        self._sweep.open(journal, name)

    def finish(self) -> None:
        with self._study.workers() as workers:
            self._sweep.run(workers)

    @property
    def finished(self) -> int:
        return self._sweep.journal.finished

    def table(self) -> Table:
        """The finished points. They are read from the journal, which must stay open."""
        view, failures = sweep_view(self._sweep, self._with_errors)
        return Table(view, self.inputs, failures)

    def lasting_table(self, journal: Sequence[Path]) -> Table:
        """The same in memory."""
        self._sweep.journal.keep_in_memory()
        view, failures = sweep_view(self._sweep, self._with_errors)
        table, layout = _SweepTable(view, [*self.inputs, *journal], failures), Layout(self._sweep)
        table._facts = SweepFacts(time_unit=layout.time_unit.symbol, varied=self.varied, measures=[*layout.measures])
        return table


class _SweepTable(Table):
    """Its frame says how it was made, so that it can be given back as cases."""

    _facts: SweepFacts

    def to_pandas(self) -> "pandas.DataFrame":
        frame = super().to_pandas()
        frame.attrs[FRAME_KEY] = self._facts
        return frame


@contextmanager
def opened_journal(path: Path) -> Iterator[BinaryIO]:
    with locked(path), path.open("a+b") as file:
        yield file
