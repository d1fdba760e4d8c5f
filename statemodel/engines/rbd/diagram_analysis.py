"""What `check` and `graph` tell of a diagram: its cut sets and path sets, Birnbaum importance, and blocks' values."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import cache, cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from statemodel import limits
from statemodel.diagnostics import command, error, suggestion, warning
from statemodel.engines.queries import LONGEST_TIME
from statemodel.engines.rbd.bdd import DOWN, TooLargeError
from statemodel.engines.rbd.cut_sets import Address, Family, smallest_first
from statemodel.engines.rbd.in_step import system_of
from statemodel.engines.rbd.items import ChanceItem, Item, TimeGrid
from statemodel.engines.rbd.lifetime import estimate
from statemodel.engines.rbd.modules import Module
from statemodel.engines.rbd.queries import BlockQueries, evaluating
from statemodel.engines.rbd.repair import Submodels
from statemodel.model import numbers
from statemodel.model.blocks import GATES, Block, BlockCall, Copy, blocks_in, element_count
from statemodel.model.description import Description
from statemodel.model.estimate import ONE, Estimate, NoValueError, apply, difference
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import Constant
from statemodel.model.numbers import Number
from statemodel.model.queries import QUANTILE, FirstPassage
from statemodel.model.units import YEAR
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.interval_arithmetic import UNDERFLOW, Ball
from statemodel.numerics.methods import DIAGRAM

_ELEMENTS_PER_SET = 100  # The room for listing grows by this with each set that is asked for.
_MOST_IN_STEP = 12  # Ranked elements of a diagram that keeps time. Each takes two solutions of the whole.


class Basis(NamedTuple):
    """The measure by which blocks and importances are valued."""

    is_reliability: bool  # Otherwise it is the availability.
    time: Number | None

    @property
    def function(self) -> str:
        return "reliability" if self.is_reliability else "availability"


class Importance(NamedTuple):
    name: str
    copies: int  # It stands for so many, which are equally important.
    birnbaum: Estimate
    down: Estimate  # The element's own probability of not working.


class MinimalSets(NamedTuple):
    total: int
    smallest: list[list[str]]


def chosen_blocks(model: Description, name: str | None) -> list[Block]:
    """The named one; or else those that are part of no other, the measured ones first."""
    if name is not None:
        if not (found := [block for block in model.blocks if block.name == name]):
            names = [block.name for block in model.blocks]
            raise error(f"{model.name} has no block `{name}`", help=suggestion(name, names))
        return found
    declared = (block.members[0] if isinstance(block, Copy) else block for block in reversed(model.blocks))
    candidates = list(dict.fromkeys([*(call.subject for call in model.block_calls), *declared]))
    inner = set[Block]()
    for block in sorted(candidates, key=lambda each: -each.depth):
        inner.update(() if block in inner else islice(blocks_in(block), 1, None))
    return [block for block in candidates if block not in inner]


class DiagramAnalysis:
    """Of one block and all that is in it."""

    def __init__(self, model: Description, block: Block, time: Number | None, submodels: Submodels) -> None:
        self.model, self.block, self._time = model, block, time
        self._queries = BlockQueries(submodels, may_count=False)
        self._labels = cache(_distinct_labels)
        # Of the ranked elements, by name: how much less likely the block is to be down if that one is perfect.
        self.gains: dict[str, Estimate] = {}
        try:
            with evaluating():
                self._item = self._queries.item_of[block]
        except UnsolvedError as reason:
            raise error(str(reason), block.span) from None
        self.warnings = [
            warning(f"`{each.label}` has no effect on `{block.label}`", each.span) for each in self._idle()
        ]

    @cached_property
    def basis(self) -> Basis:
        """At the given time; or that of the block's first measure; or else the long run, or without repair the MTTF."""
        call, time = next(self._fixed_times(), (None, None))
        time = time if self._time is None else self._time
        if self._item.has_repair:
            return Basis(call is not None and isinstance(call.query, FirstPassage) and not self._item.spared, time)
        return Basis(True, self._typical_life() if time is None else time)

    def _fixed_times(self) -> Iterator[tuple[BlockCall, Number]]:
        for call in self.model.block_calls:
            if call.subject is self.block and call.query != QUANTILE and call.argument and not call.argument.uses:
                time = constant_value(call.argument)
                if 0 <= time < LONGEST_TIME:
                    yield call, time

    def _typical_life(self) -> Number:
        mean = self._estimate(self.block, "mttf", None)
        if isinstance(mean, Estimate) and 0 < mean.nearest < math.inf:
            return numbers.parse(f"{mean.nearest:.2e}")
        return numbers.tidy(YEAR.factor(self.model.time_unit))

    def value(self, block: Block) -> Estimate | str:
        """On the diagram's basis; or why there is none."""
        return self._estimate(block, self.basis.function, self.basis.time)

    @cached_property
    def elements(self) -> int:
        return element_count(self.block)

    def minimal_sets(self, are_cuts: bool, limit: int) -> MinimalSets | None:
        """None if they are too intricate to count. Fewer than the limit are listed if they are huge."""

        @cache
        def family(item: Item) -> Family | None:
            return (
                Family(item.structure, are_cuts, lambda n: family(item.members[n]))
                if isinstance(item, Module)
                else None
            )

        try:
            with evaluating():
                root = family(self._item)
                if root is None:
                    return MinimalSets(1, [[self.block.label]])
                listed = islice(smallest_first(root, limits.LISTED_ELEMENTS + _ELEMENTS_PER_SET * limit), limit)
                return MinimalSets(root.count, [list(map(self._name, each)) for each in listed])
        except TooLargeError:
            return None

    @cached_property
    def importances(self) -> list[Importance] | str:
        """From the greatest; or why there are none."""
        if isinstance(own := self.value(self.block), str):
            return own
        is_reliability, time = self.basis
        times = {math.inf: 0} if time is None else {float(time): time}
        grid = TimeGrid(np.array(list(times)), "life" if is_reliability else "point", False, exact=times)
        with evaluating() as underflows:
            found = [*self._ranked(self._item, (), 1, Ball.full(1, 1.0), grid, {})]
        floor = Ball(0.0, UNDERFLOW if underflows else 0.0)
        is_in_step = time is None and self._item.periodic > 1
        if is_in_step and len(found) > _MOST_IN_STEP:
            return f"too many of its elements keep time; {command('check')} ranks them at a given time"
        ranked = []
        for address, copies, share, own_down in found:
            birnbaum, down = estimate(share[0] + floor, DIAGRAM), estimate(own_down[0], DIAGRAM)
            gain = apply("*", birnbaum, down)
            if is_in_step:  # Elements that are tested together are not independent at a random moment.
                try:
                    failed, perfect = (self._down_with(address, ChanceItem(each), grid) for each in (0, 1))
                except UnsolvedError as reason:
                    return str(reason)
                birnbaum, gain = difference(failed, perfect), difference(difference(ONE, own), perfect)
            ranked.append(Importance(name := self._name(address), copies, birnbaum, down))
            self.gains[name] = gain
        return sorted(ranked, key=lambda each: -float(f"{each.birnbaum.nearest:.9e}"))

    def _down_with(self, address: Address, element: Item, limit: TimeGrid) -> Estimate:
        """The long-run unavailability with another element in that place."""

        def replaced(item: Item, rest: Address) -> Item:
            if not rest:
                return element
            assert isinstance(item, Module)
            members = [replaced(each, rest[1:]) if n == rest[0] else each for n, each in enumerate(item.members)]
            return Module(item.structure, members)

        with evaluating():
            item = replaced(self._item, address)
            down = system_of(item).long_run(False)[DOWN] if item.periodic > 1 else limit.of(item).down[0]
        return estimate(down, DIAGRAM)

    def _ranked(
        self, item: Item, address: Address, copies: int, share: Ball, grid: TimeGrid, known: dict[Item, list[Ball]]
    ) -> Iterator[tuple[Address, int, Ball, Ball]]:
        if not isinstance(item, Module):
            yield address, copies, share, grid.of(item).down
            return
        if item not in known:
            known[item] = item.importances(grid)
        alike: dict[object, list[int]] = {}
        for number, (block, ball) in enumerate(zip(item.structure.variables, known[item], strict=True)):
            key = (block.members[0], f"{ball.value[0]:.9e}") if isinstance(block, Copy) else block
            alike.setdefault(key, []).append(number)
        for first, *others in alike.values():
            inner = item.members[first], (*address, first), copies * (1 + len(others)), share * known[item][first]
            yield from self._ranked(*inner, grid, known)

    def _name(self, address: Address) -> str:
        """An element of a copy is named after that copy, as in `rack[2].disk`."""
        block, scope, item, names = self.block, self.block, self._item, list[str]()
        for variable in (*address, None):
            while isinstance(block, Copy):
                names.append(self._labels(scope)[block])
                block = scope = block.members[0]
            if variable is not None:
                assert isinstance(item, Module)
                block, item = item.structure.variables[variable], item.members[variable]
        if block is not scope or not names:
            names.append(self._labels(scope)[block])
        return ".".join(names)

    def _idle(self) -> Iterator[Block]:
        for item in dict.fromkeys(self._queries.item_of.values()):
            if isinstance(item, Module):
                used = item.structure.used
                yield from (block for number, block in enumerate(item.structure.variables) if number not in used)

    def _estimate(self, block: Block, function: str, time: Number | None) -> Estimate | str:
        call = BlockCall(block.span, function, block, None if time is None else Constant(block.span, time))
        try:
            return self._queries.answer(call, None if time is None else Estimate(time))
        except (NoValueError, UnsolvedError) as reason:
            return str(reason)


def _distinct_labels(scope: Block) -> dict[Block, str]:
    blocks = list(blocks_in(scope, GATES))
    totals, seen, labels = Counter(block.label for block in blocks), Counter[str](), {}
    for block in blocks:
        seen[block.label] += 1
        labels[block] = f"{block.label} #{seen[block.label]}" if totals[block.label] > 1 else block.label
    return labels
