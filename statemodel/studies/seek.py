"""Parameter values that meet targets, or that make a measure least or greatest."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import groupby, pairwise, product
from typing import Literal, NamedTuple

import numpy as np

from statemodel import progress
from statemodel.arrays import Floats
from statemodel.diagnostics import Diagnostic, ModelError, error, origin_of, warning
from statemodel.engines.results import Row, estimate_of
from statemodel.frontends.grids import Range, parse_items
from statemodel.frontends.settings import Setting, SettingReader
from statemodel.model import numbers
from statemodel.model.blocks import blocks_in
from statemodel.model.description import Description, Markov
from statemodel.model.estimate import Estimate, apply, difference
from statemodel.model.queries import LongRun, PerFailure
from statemodel.studies.grid import FORMS, Values, range_ends, read_axis
from statemodel.studies.jobs import Job, Outline, Point
from statemodel.studies.sensitivity import periods_of
from statemodel.studies.targets import Target, require_number_for_the_model, with_targets
from statemodel.studies.workers import Workers, rows_at

_DIGITS = 9  # Of a value that is found: as many as the measures have, as a rule.
_FURTHEST = 1e300  # Stands for infinity where floats are still to be added.
_WIDE = 100  # A range whose ends differ by this factor is searched on a logarithmic scale.
_SORTED_CHOICES = 1000  # A longer list keeps its order, and need not be held in memory.
_SCANNED, _SCANNED_AGAIN = 33, 9  # Points along a line before its gaps are halved; and after an evolution.
_ENUMERATED, _LINES = 5000, 50  # Up to so many points are all tried; else up to so many lines are all searched.
_GENERATIONS, _CONVERGED = 200, 1e-8  # Beyond that, an evolution runs until its costs differ by this share.

Place = tuple[Fraction, ...]


class Extent(NamedTuple):
    """The range over which one parameter moves. A position is the value itself, or an index into any `choices`."""

    name: str
    low: Fraction
    high: Fraction
    is_whole: bool
    choices: Sequence[Setting] = ()

    @staticmethod
    def of(reader: SettingReader, name: str, values: Values) -> "Extent":
        reader.require(name, origin_of("--vary"))
        origin = origin_of("--vary", name)
        items = parse_items(values, origin, reader.model.time_unit, FORMS) if isinstance(values, str) else []
        if len(items) == 1 and isinstance(items[0], Range) and items[0].points is None:
            first, last, is_whole = range_ends(reader, name, items[0], origin)
            if not all(-_FURTHEST <= end <= _FURTHEST for end in (first, last)):
                raise error(f"a range to search must lie within ±{_FURTHEST:g}", items[0].span)
            is_whole &= {first, last} != {0, 1} or name in reader.model.shaping
            return Extent(name, Fraction(min(first, last)), Fraction(max(first, last)), is_whole)
        choices = read_axis(reader, name, values).values
        if len(choices) < _SORTED_CHOICES and not any(isinstance(each, str | tuple) for each in choices):
            choices = sorted(set(choices))
        return Extent(name, Fraction(0), Fraction(len(choices) - 1), True, choices)

    @property
    def size(self) -> float:
        return int(self.high - self.low) + 1 if self.is_whole else math.inf

    def setting(self, position: Fraction) -> Setting:
        return self.choices[int(position)] if self.choices else numbers.tidy(position)

    def at(self, share: float) -> Fraction:
        """The position this far through the range, on a logarithmic scale if it is wide."""
        low, high = float(self.low), float(self.high)
        if share in (0, 1):
            return self.high if share else self.low
        is_wide = 0 < _WIDE * low <= high
        margin = 0.499 if self.is_whole else 0  # So that each end is as likely as any other whole number.
        value = low ** (1 - share) * high**share if is_wide else low - margin + share * (high - low + 2 * margin)
        return min(max(Fraction(round(value) if self.is_whole else f"{value:.{_DIGITS - 1}e}"), self.low), self.high)

    def scan(self, points: int) -> list[Fraction]:
        if self.size <= points:
            return [self.low + step for step in range(int(self.size))]
        return sorted({self.at(step / (points - 1)) for step in range(points)})

    def between(self, low: Fraction, high: Fraction) -> Fraction | None:
        """A short decimal near the middle, or None once the two are neighbours."""
        if self.is_whole:
            return Fraction((low + high) // 2) if high - low > 1 else None
        if high - low < (self.high - self.low) / 10**30 and low * high <= 0:
            return None
        middle, slack = float(low + high) / 2, (high - low) / 6
        # The digits of a share near 1 count from the end of its nines.
        most = min(15, _DIGITS + (int(-math.log10(float(1 - low) or 1e-15)) if 0.9 < low < high <= 1 else 0))
        for digits in range(most):
            near = Fraction(f"{middle:.{digits}e}")
            if abs(near - Fraction(middle)) <= slack or (digits == most - 1 and low < near < high):
                return near
        return None


class Trial(NamedTuple):
    place: Place
    row: Row
    is_met: bool | None
    shortfall: float
    cost: Estimate  # The objective, negated if it is to be greatest.

    @property
    def has_failed(self) -> bool:
        return self.is_met is None and self.shortfall == math.inf

    @property
    def rank(self) -> tuple[object, ...]:
        return not self.is_met, self.shortfall, self.cost.value


class End(NamedTuple):
    role: str
    trial: Trial
    beyond: Literal["nothing", "missed", "failed"]  # What the next point is.


class Goal(NamedTuple):
    targets: Sequence[str]
    objective: str | None = None
    is_maximum: bool = False


class Finding(NamedTuple):
    outline: Outline
    goal: Goal
    extents: list[Extent]
    answers: list[tuple[str, Trial]]  # Each with its role: lowest, highest, edge, optimum or closest.
    stretches: list[tuple[End, End]]  # Of one parameter, in which the targets are met.
    tried: int
    is_exhaustive: bool
    warnings: list[Diagnostic]

    @property
    def is_reached(self) -> bool:
        return bool(self.answers[0][1].is_met)


def seek(job: Job, varied: Mapping[str, Values], goal: Goal, workers: Workers) -> Finding:
    """With no objective there must be a target, and only one parameter to vary."""
    if goal.objective:
        origin = origin_of("--maximize" if goal.is_maximum else "--minimize")
        require_number_for_the_model(job, goal.objective, origin)
        job = replace(job, extra=((goal.objective, origin),))
    job, targets = with_targets(job, goal.targets)
    outline, reader = Outline.of(job), job.reader()
    # The model's own measures may be costly, and are needed only at the points that are shown.
    deciding = replace(job, only=tuple(range(-len(job.extra), 0)))
    search = _Search(
        deciding, [Extent.of(reader, name, values) for name, values in varied.items()], targets, goal, workers
    )
    best, stretches = search.optimum() if goal.objective else None, []
    if best is None:
        stretches = search.stretches()
        best = search.best()
    if best.has_failed:
        reasons = [each for curve in best.row.readings[-len(job.extra) :] for each in curve if isinstance(each, str)]
        raise error(f"no point could be judged: {best.row.error or reasons[0]}")
    ends = [end for stretch in stretches for end in stretch]
    inner = [end for end in ends if end.beyond == "missed"]
    answers = [(end.role, end.trial) for end in inner or ends] or [("optimum" if best.is_met else "closest", best)]
    rows = rows_at(job, [search.point(trial.place) for _, trial in answers], workers)
    if failed := next((row for row in rows if not row.readings), None):
        raise error(f"the model's measures cannot be solved at the point that was found: {failed.error}")
    answers = [(role, trial._replace(row=row)) for (role, trial), row in zip(answers, rows, strict=True)]
    is_exhaustive = len(search.tried) == math.prod(each.size for each in search.extents)
    notes = [
        *(replace(each, help=None) for each in outline.warnings),
        *search.warnings(),
        *([] if is_exhaustive else search.doubts_of_step(best.place)),
        *map(warning, answers[0][1].row.warnings),
    ]
    return Finding(outline, goal, search.extents, answers, stretches, len(search.tried), is_exhaustive, notes)


def _period_ratios(model: Description) -> list[Fraction]:
    """Of the periods that meet in its steady-state measures. Of a block, the longest stands for all."""
    steady = LongRun | PerFailure
    periods = periods_of(model) if any(isinstance(call.query, steady) for call in model.calls) else []
    for block in blocks_in([call.subject for call in model.block_calls if isinstance(call.query, steady)]):
        periods += sorted(periods_of(block.model))[-1:] if isinstance(block, Markov) else []
    return [period / periods[0] for period in periods]


class _Search:
    def __init__(self, job: Job, extents: list[Extent], targets: list[Target], goal: Goal, workers: Workers) -> None:
        self.job, self.extents, self.targets, self.goal, self.workers = job, extents, targets, goal, workers
        self.tried: dict[Place, Trial] = {}

    def point(self, place: Place) -> Point:
        return Point({extent.name: extent.setting(at) for extent, at in zip(self.extents, place, strict=True)})

    def best(self) -> Trial:
        return min(self.tried.values(), key=lambda trial: trial.rank)

    def stretches(self) -> list[tuple[End, End]]:
        (extent,) = self.extents
        if not any(trial.is_met for trial in self._trials((position,) for position in extent.scan(_SCANNED))):
            self._zoom((extent.low,), 0)  # A narrow stretch may lie between two of those.
        while True:
            line = self._line((extent.low,), 0)
            gaps = [(a.place[0], b.place[0]) for a, b in pairwise(line) if _has_an_end_between(a, b, extent)]
            if not self._trials((middle,) for gap in gaps if (middle := extent.between(*gap)) is not None):
                break

        def end(role: str, at: int, outside: int) -> End:
            if not 0 <= outside < len(line):
                return End(role, line[at], "nothing")
            return End("edge", line[at], "failed") if line[outside].has_failed else End(role, line[at], "missed")

        runs = [list(run) for is_met, run in groupby(range(len(line)), lambda n: bool(line[n].is_met)) if is_met]
        return [(end("lowest", run[0], run[0] - 1), end("highest", run[-1], run[-1] + 1)) for run in runs]

    def optimum(self) -> Trial:
        extents = self.extents
        finest = max(range(len(extents)), key=lambda n: extents[n].size)
        others = [[each.low] if n == finest else each.scan(_LINES + 1) for n, each in enumerate(extents)]
        if math.prod(each.size for each in extents) <= _ENUMERATED:
            self._trials(product(*(each.scan(_ENUMERATED) for each in extents)))
        elif math.prod(each.size for n, each in enumerate(extents) if n != finest) <= _LINES:
            for place in product(*others):
                self._trials(_moved(place, finest, position) for position in extents[finest].scan(_SCANNED))
                self._zoom(place, finest)
        else:
            self._evolve()
            for axis in [*range(len(extents))] * 2:
                place = self.best().place
                self._trials(_moved(place, axis, position) for position in extents[axis].scan(_SCANNED_AGAIN))
                self._zoom(place, axis)
        return self.best()

    def doubts_of_step(self, place: Place) -> Iterator[Diagnostic]:
        """A search passes over the very values that an interval is likely to be given."""
        for axis, extent in enumerate(self.extents):
            ends = (self.point(_moved(place, axis, end)).settings for end in (extent.low, extent.high))
            try:
                low, high = (_period_ratios(self.job.describe(each)) for each in ends)
            except ModelError:
                continue
            if len(low) == len(high) and low != high:
                yield warning(
                    f"the steady state jumps where `{extent.name}` makes intervals keep step, as when they are equal "
                    "or one is twice another, and the search can miss those values",
                    help="`solve` with the value that you choose",
                )

    def warnings(self) -> list[Diagnostic]:
        failed = [trial for trial in self.tried.values() if trial.has_failed]
        close = [trial for trial in self.tried.values() if trial.is_met is None and not trial.has_failed]
        found = []
        if failed:
            cause = failed[0].row.error or "a target or the objective has no value"
            message = f"{len(failed):,} of the {len(self.tried):,} points tried are passed over, such as"
            found.append(warning(f"{message} {self._text(failed[0])}: {cause}"))
        if close and all(extent.is_whole for extent in self.extents):
            found.append(warning(f"{self._text(close[0])} is too close to a target to tell, and counts as missing it"))
        return found

    def _text(self, trial: Trial) -> str:
        values = dict(zip(self.job.specification.parameter_names, trial.row.parameters, strict=True))
        return ", ".join(f"{extent.name} = {values[extent.name]}" for extent in self.extents)

    def _line(self, through: Place, axis: int) -> list[Trial]:
        on_line = (trial for place, trial in self.tried.items() if _moved(place, axis, through[axis]) == through)
        return sorted(on_line, key=lambda trial: trial.place[axis])

    def _zoom(self, through: Place, axis: int) -> None:
        """Halve the gaps on both sides of a line's best point, until the neighbours cannot be told from it."""
        line = self._line(through, axis)
        while True:
            at = min(range(len(line)), key=lambda n: line[n].rank)
            best, line = line[at], line[max(0, at - 1) : at + 2]
            if best.is_met and not self.goal.objective:
                return
            gaps = [sorted((best.place[axis], each.place[axis])) for each in line if each is not best]
            middles = (self.extents[axis].between(*gap) for gap in gaps)
            new = self._trials(_moved(through, axis, middle) for middle in middles if middle is not None)
            if not new or all(_is_level(best, each) for each in line + new):
                return
            line = sorted(line + new, key=lambda trial: trial.place[axis])

    def _evolve(self) -> None:
        from scipy.optimize import NonlinearConstraint, differential_evolution

        def trials(shares: Floats) -> list[Trial]:
            columns = shares.reshape(len(self.extents), -1).T.tolist()
            return self._trials(tuple(map(Extent.at, self.extents, column)) for column in columns)

        def costs(shares: Floats) -> Floats:
            # Measured from one value, so that availabilities near 1 can be told apart.
            gaps = [
                t.cost.nearest if isinstance(t.cost.value, float) else difference(t.cost, origin).nearest
                for t in trials(shares)
            ]
            return np.clip(gaps, -(_FURTHEST**0.5), _FURTHEST**0.5)

        def shortfalls(shares: Floats) -> Floats:
            return np.array([[0 if each.is_met else min(each.shortfall + 1e-30, _FURTHEST) for each in trials(shares)]])

        centre = trials(np.full(len(self.extents), 0.5))[0].cost
        origin = Estimate(0 if isinstance(centre.value, float) else centre.value)
        with np.errstate(all="ignore"):
            differential_evolution(
                costs,
                [(0, 1)] * len(self.extents),
                constraints=NonlinearConstraint(shortfalls, -np.inf, 0) if self.targets else (),
                maxiter=_GENERATIONS,
                tol=_CONVERGED,
                rng=0,
                polish=False,
                updating="deferred",
                vectorized=True,
            )

    def _trials(self, places: Iterable[Place]) -> list[Trial]:
        wanted = list(places)
        new = [place for place in dict.fromkeys(wanted) if place not in self.tried]
        with progress.within(f"seeking, {len(self.tried):,} points tried"):
            rows = rows_at(self.job, list(map(self.point, new)), self.workers)
        self.tried |= {place: self._judged(place, row) for place, row in zip(new, rows, strict=True)}
        return [self.tried[place] for place in wanted]

    def _judged(self, place: Place, row: Row) -> Trial:
        cost = Estimate(0)
        if self.goal.objective:
            reading = row.readings[-len(self.job.extra)][0] if row.readings else ""
            if isinstance(reading, str):
                return Trial(place, row, None, math.inf, Estimate(math.inf))
            cost = apply("neg", estimate_of(reading)) if self.goal.is_maximum else estimate_of(reading)
        verdicts = [target.verdict(self.job, row) for target in self.targets]
        outcomes, shortfall = {verdict.is_met for verdict in verdicts}, sum(each.shortfall for each in verdicts)
        return Trial(place, row, False if False in outcomes else None if None in outcomes else True, shortfall, cost)


def _moved(place: Place, axis: int, position: Fraction) -> Place:
    return (*place[:axis], position, *place[axis + 1 :])


def _has_an_end_between(a: Trial, b: Trial, extent: Extent) -> bool:
    """The edge of what can be solved is not what is asked for, so the search for it stops sooner."""
    is_near = b.place[0] - a.place[0] < (extent.high - extent.low) / 10**_DIGITS
    return bool(a.is_met) != bool(b.is_met) and not (is_near and (a.has_failed or b.has_failed))


def _is_level(a: Trial, b: Trial) -> bool:
    is_infinite = isinstance(a.cost.value, float) or isinstance(b.cost.value, float)
    if is_infinite or (a.is_met, a.shortfall) != (b.is_met, b.shortfall):
        return a.rank == b.rank
    gap = difference(a.cost, b.cost)
    return abs(gap.nearest) <= gap.error
