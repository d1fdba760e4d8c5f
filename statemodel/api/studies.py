"""The studies, from the arguments of `Model`'s methods."""

import io
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from statemodel import limits, progress
from statemodel.api.table import Table
from statemodel.api.values import StudyOptions, Texts, listed, state_limit, time_grid, written
from statemodel.frontends.specification import Specification
from statemodel.numerics.accuracy import check_tolerance, parse_methods
from statemodel.output.files import anchored, locked, require_apart
from statemodel.output.view import View
from statemodel.output.views import studies as views
from statemodel.output.views.sweeps import sweep_view
from statemodel.studies import grid, seek, sensitivity, uncertainty
from statemodel.studies.jobs import Job
from statemodel.studies.sweep import Sweep
from statemodel.studies.workers import Workers, started
from statemodel.tabular.frames import is_frame, table_of_frame, table_of_records
from statemodel.tabular.reading import read_table
from statemodel.text import plain_name, plain_names


def swept(
    specifications: Sequence[Specification],
    inputs: Sequence[Path],
    vary: Mapping[str, object],
    cases: Any,
    journal: str | os.PathLike[str] | None,
    with_errors: bool,
    options: StudyOptions,
) -> Table:
    inputs = [*inputs, *anchored([cases])]
    require_apart([Path(journal)] if journal else [], inputs)
    parameters = dict.fromkeys(name for each in specifications for name in each.parameter_names)
    table = grid.NO_CASES if cases is None else _cases(cases, parameters)
    varied = _varied(vary)
    study = Sweep([_job(grid.started(each, varied, table), options) for each in specifications], varied, table)
    with _opened(Path(journal)) if journal else io.BytesIO() as file, _workers(options) as workers, progress.shown():
        study.open(file, str(journal))
        study.run(workers)
        study.journal.keep_in_memory()
    return Table(*sweep_view(study, with_errors), inputs=[*inputs, *anchored([journal])])


@contextmanager
def _opened(journal: Path) -> Iterator[BinaryIO]:
    with locked(journal), journal.open("a+b") as file:
        yield file


def ranked(specification: Specification, parameters: Texts, options: StudyOptions) -> View:
    names = plain_names(",".join(listed(parameters)))
    with _workers(options) as workers, progress.shown():
        return views.sensitivity_view(sensitivity.sensitivity(_job(specification, options), names, workers))


def sampled(
    specification: Specification,
    draw: Mapping[str, str],
    targets: Texts,
    samples: int,
    seed: int,
    levels: Iterable[float],
    options: StudyOptions,
) -> View:
    laws = {plain_name(name): law for name, law in draw.items()}
    with _workers(options) as workers, progress.shown():
        job = _job(grid.started(specification, dict.fromkeys(laws, "1")), options)
        found = uncertainty.uncertainty(job, laws, listed(targets), int(samples), seed, sorted(set(levels)), workers)
    return views.uncertainty_view(found)


def sought(
    specification: Specification,
    vary: Mapping[str, object],
    targets: Texts,
    minimize: str | None,
    maximize: str | None,
    options: StudyOptions,
) -> View:
    if (minimize and maximize) or options.get("times") is not None:
        raise ValueError("seek takes only one of minimize and maximize, and no times")
    goal = seek.Goal(listed(targets), minimize or maximize, bool(maximize))
    with _workers(options) as workers, progress.shown():
        job = _job(grid.started(specification, varied := _varied(vary)), options)
        return views.seek_view(seek.seek(job, varied, goal, workers))


def _job(specification: Specification, options: StudyOptions) -> Job:
    if unknown := options.keys() - StudyOptions.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {unknown.pop()!r}")
    measures, tolerance = options.get("measures"), options.get("tolerance")
    check_tolerance(tolerance)
    asked = None if measures is None else listed(measures)
    times = time_grid(options.get("times"), specification.describe(asked).time_unit)
    methods, max_states = parse_methods(options.get("method", "auto")), options.get("max_states", limits.DEFAULT_STATES)
    return Job(specification, asked, times, tolerance, methods, state_limit(max_states))


def _workers(options: StudyOptions) -> AbstractContextManager[Workers]:
    return started(options.get("jobs", 1), options.get("scheduler"))


def _varied(vary: Mapping[str, object]) -> dict[str, grid.Values]:
    if not isinstance(vary, Mapping):
        raise TypeError('vary maps names to values, as in {"lam": [1e-4, 1e-3]}')
    return {plain_name(name): _values(values) for name, values in vary.items()}


def _values(given: object) -> grid.Values:
    if isinstance(given, str):
        return given
    return list(map(written, given if isinstance(given, Iterable) else [given]))


def _cases(cases: Any, parameters: Mapping[str, None]) -> grid.Cases:
    if isinstance(cases, str | os.PathLike):
        return grid.read_cases(partial(read_table, Path(cases)), parameters)
    if is_frame(cases):
        return grid.read_cases(partial(table_of_frame, "the cases", cases), parameters)
    if (records := list(cases)) and all(isinstance(record, Mapping) for record in records):
        return grid.read_cases(partial(table_of_records, "the cases", records), parameters)
    raise ValueError("cases must be a path, a DataFrame, or mappings of names to values")
