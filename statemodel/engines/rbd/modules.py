"""A module's probabilities from those of its variables, by sums of products of what is not negative."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property, reduce
from itertools import groupby
from operator import attrgetter

import numpy as np

from statemodel import progress
from statemodel.arrays import Offsets
from statemodel.engines.combination.terms import by_doubling
from statemodel.engines.rbd.bdd import DOWN, UP
from statemodel.engines.rbd.items import Item, LawItem, Sample, TimeGrid
from statemodel.engines.rbd.structure import Structure
from statemodel.model import numbers
from statemodel.model.distributions import Law
from statemodel.model.estimate import INFINITE, ZERO, Estimate
from statemodel.model.queries import Statistic
from statemodel.numerics.interval_arithmetic import Ball

_ENTRIES = 4_000_000  # Nodes times times that are held at once.


class Module(Item):
    def __init__(self, structure: Structure, members: list[Item]) -> None:
        self.structure, self.members = structure, members
        used = [members[number] for number in sorted(structure.used)]
        self._counts = Counter(used)
        self.scale = min(item.scale for item in used)
        self.has_repair, self.is_costly = any(u.has_repair for u in used), any(u.is_costly for u in used)
        self.periodic = sum(item.periodic for item in used)
        others = (number for number in sorted(structure.used - structure.vital) if members[number].has_repair)
        spared = [item.spared for item in used] + [structure.variables[number].label for number in others]
        self.spared = next(filter(None, spared), "")
        self._is_series, self._is_parallel = structure.is_series, structure.is_parallel
        rates = [numbers.multiply(count, item.rate) for item, count in self._counts.items() if item.rate is not None]
        if self._is_series and len(rates) == len(self._counts):
            self.rate = reduce(numbers.add, rates)
        self._law = None if self.rate is None else LawItem(Law("exponential", (self.rate,)))

    def sample(self, grid: TimeGrid) -> Sample:
        if self._law and (grid.view == "life" or not self.has_repair):
            return self._law.sample(grid)
        if self._is_series or self._is_parallel:
            return self._simple(grid)
        samples, count = [grid.of(item) for item in self.members], len(grid.times)
        stride, parts = max(1, _ENTRIES // len(self.structure.nodes)), []
        for first in range(0, count, stride):
            progress.report(f"evaluating a decision diagram: {first / count:.0%}")
            window = slice(first, first + stride)
            inputs = [Sample(*(ball[window] for ball in sample)) for sample in samples]
            parts.append([(ball.value[-1].copy(), ball.error[-1].copy()) for ball in self._nodes(inputs, grid)])
        return Sample(*(Ball(*map(np.concatenate, zip(*each, strict=True))) for each in zip(*parts, strict=True)))

    def hazard(self, grid: TimeGrid) -> Ball:
        if not self._is_series:
            return super().hazard(grid)
        return reduce(Ball.__add__, (item.hazard(grid).scaled(count) for item, count in self._counts.items()))

    def jumps(self, until: float) -> list[float]:
        return sorted({time for item in self._counts for time in item.jumps(until)})

    def longest_life(self) -> Estimate:
        own, found, size = {item: item.longest_life() for item in self._counts}, [ZERO, INFINITE], attrgetter("value")
        for variable, if_up, if_down in self.structure.nodes[UP + 1 :]:
            found.append(max(min(own[self.members[variable]], found[if_up], key=size), found[if_down], key=size))
        return found[-1]

    def moment(self, statistic: Statistic) -> Estimate | None:
        alone = next(iter(self._counts)) if self._counts.total() == 1 else self._law
        return alone.moment(statistic) if alone else None

    def importances(self, grid: TimeGrid) -> list[Ball]:
        """Birnbaum's, of each variable at the grid's one time: the probability that it decides."""
        up, down, _ = self._nodes([grid.of(item) for item in self.members], grid)
        reached, found = Ball.full(up.value.shape, 0.0), [Ball.full(1, 0.0) for _ in self.members]
        reached.value[-1] = 1
        for variable, rows, if_up, if_down in reversed(self._levels):
            here, sample = reached[rows], grid.of(self.members[variable])
            shares = here * _gain(up, down, if_up, if_down)
            found[variable] = Ball(shares.value.sum(axis=0), shares.scaled(1).error.sum(axis=0))
            for targets, weight in ((if_up, here * sample.up), (if_down, here * sample.down)):
                np.add.at(reached.value, targets, weight.value)
                np.add.at(reached.error, targets, weight.scaled(1).error)
        return found

    @cached_property
    def _levels(self) -> list[tuple[int, slice, Offsets, Offsets]]:
        """The nodes of each variable, from the last one: their numbers, and where they lead."""
        levels, first = [], UP + 1
        for variable, nodes in groupby(self.structure.nodes[first:], lambda node: node.variable):
            _, if_up, if_down = np.array(list(nodes)).T
            levels.append((variable, slice(first, first := first + len(if_up)), if_up, if_down))
        return levels

    def _nodes(self, samples: list[Sample], grid: TimeGrid) -> Sample:
        shape, kind = (len(self.structure.nodes), len(samples[0].up.value)), object if grid.is_wide else float
        up, down, flow = (Ball(np.zeros(shape, kind), np.zeros(shape, kind)) for _ in range(3))
        up.value[UP] = down.value[DOWN] = 1
        for variable, rows, if_up, if_down in self._levels:
            works, fails, failing = samples[variable]
            up[rows] = works * up[if_up] + fails * up[if_down]
            down[rows] = works * down[if_up] + fails * down[if_down]
            if grid.has_flow:
                flow[rows] = works * flow[if_up] + fails * flow[if_down] + failing * _gain(up, down, if_up, if_down)
        return Sample(up, down, flow)

    def _simple(self, grid: TimeGrid) -> Sample:
        """A parallel group is a series with working and failing exchanged."""

        def turned(sample: Sample) -> Sample:
            return sample if self._is_series else Sample(sample.down, sample.up, sample.flow)

        return turned(in_series(((turned(grid.of(item)), n) for item, n in self._counts.items()), grid.has_flow))


def in_series(samples: Iterable[tuple[Sample, int]], has_flow: bool) -> Sample:
    """Of independent items, each with the number of its like. Those are joined by doubling."""

    def joined(a: Sample, b: Sample) -> Sample:
        flow = a.flow * b.up + b.flow * a.up if has_flow else a.flow
        return Sample(a.up * b.up, a.down + a.up * b.down, flow)

    return reduce(joined, (part for sample, count in samples for part in by_doubling(sample, count, joined)))


def _gain(up: Ball, down: Ball, if_up: Offsets, if_down: Offsets) -> Ball:
    """What a variable's working adds: the one difference, taken between the smaller pair."""
    return (up[if_up] - up[if_down]).or_better(down[if_down] - down[if_up])
