"""Several models over a grid of values and a table of cases."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import BinaryIO, NamedTuple

from statemodel import limits
from statemodel.diagnostics import error, origin_of, warning
from statemodel.engines.results import Row
from statemodel.studies.grid import Cases, Series, Values, case_point, read_axis
from statemodel.studies.jobs import Job, Outline
from statemodel.studies.journal import Journal
from statemodel.studies.workers import Workers, dispatched


class Entry(NamedTuple):
    series: Series
    number: int
    row: Row


class Sweep:
    """Making one checks all that is given; `open` and `run` then solve it."""

    def __init__(self, jobs: Sequence[Job], varied: Mapping[str, Values], cases: Cases) -> None:
        self.cases, self.varied = cases, [*cases.names, *varied]
        readers, outlines = [job.reader() for job in jobs], list(map(Outline.of, jobs))
        self.warnings = [*cases.warnings, *(each for outline in outlines for each in outline.warnings)]
        if len({outline.model.time_unit for outline in outlines}) > 1:
            self.warnings.append(warning("the models differ in time unit, and a plain number is in each one's own"))
        owners = {name: [reader for reader in readers if name in reader] for name in self.varied}
        for name, having in owners.items():
            if not having:
                readers[0].require(name, origin_of("--vary") if name in varied else "the cases")
            if name in varied and name in cases.names:
                raise error(f"`{name}` is both varied and a column of the cases", help="keep one")
            lacking = [reader.model.name for reader in readers if reader not in having]
            self.warnings += [warning(f"{each} has no parameter `{name}`, so its rows ignore it") for each in lacking]
        self.series = []
        for reader, outline in zip(readers, outlines, strict=True):
            axes = [read_axis(reader if name in reader else owners[name][0], name, varied[name]) for name in varied]
            if len(cases.rows) * math.prod(len(each.values) for each in axes) > limits.POINTS:
                raise error(f"this sweep has more than {limits.POINTS:,} points", help="vary fewer values")
            self.series.append(Series(outline, [case_point(reader, case, cases.names) for case in cases.rows], axes))
        self.size = sum(len(series.points) for series in self.series)
        texts = [
            (case.label, [(name, cell[0]) for name, cell in case.cells.items()], bool(case.fault))
            for case in cases.rows
        ]
        self._fingerprints = {
            "models": _digest([text for job in jobs for text in job.specification.texts]),
            "options": _digest([list(map(_options, jobs)), list(varied.items()), texts]),
        }

    def open(self, file: BinaryIO, name: str) -> None:
        self.journal = Journal(file, name, self._fingerprints, [len(series.points) for series in self.series])
        self.warnings += self.journal.warnings

    def run(self, workers: Workers) -> None:
        work = [(series.outline.job, series.points) for series in self.series]
        for portion, rows in dispatched(work, list(self.journal.missing()), workers):
            self.journal.add(portion, rows)

    def entries(self) -> Iterator[Entry]:
        """The finished points, in order."""
        for position, series in enumerate(self.series):
            for number, row in self.journal.rows(position):
                yield Entry(series, number, row)


def _options(job: Job) -> object:
    settings = sorted((name, each.span.source.text) for name, each in job.specification.overrides.items())
    phases = [job.specification.phases] if job.specification.phases else []
    times, methods = job.times and list(map(str, job.times)), list(map(str, job.methods))
    full_graph = ["full graph"] if job.specification.full_graph else []
    return [settings, job.measures, times, job.tolerance, methods, *phases, *full_graph]


def _digest(content: object) -> str:
    """Journals of earlier releases hold these, so what goes in must stay as it is."""
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()
