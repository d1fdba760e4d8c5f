"""What `check` and `graph` tell of a diagram: its cuts and paths, its elements' importance, and each block's value."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import cache, cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from statemodel import limits
from statemodel.diagnostics import error, suggestion, warning
from statemodel.engines.rbd.bdd import TooLargeError
from statemodel.engines.rbd.cut_sets import Address, Family, smallest_first
from statemodel.engines.rbd.functions import BlockFunctions, evaluating
from statemodel.engines.rbd.lifetime import estimate
from statemodel.engines.rbd.modules import Module
from statemodel.engines.rbd.repair import Setting
from statemodel.engines.rbd.units import Query, Unit
from statemodel.model import numbers
from statemodel.model.blocks import GATES, Block, BlockCall, Copy, blocks_in, element_count
from statemodel.model.description import Description
from statemodel.model.estimate import Estimate, NoValueError
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import Constant
from statemodel.model.measures import FIRST_FAILURE
from statemodel.model.numbers import Number
from statemodel.model.units import YEAR
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.interval_arithmetic import UNDERFLOW, Ball
from statemodel.numerics.methods import DIAGRAM


class Moment(NamedTuple):
    function: str  # `reliability` or `availability`.
    time: Number | None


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


class Survey:
    def __init__(self, model: Description, block: Block, time: Number | None, setting: Setting) -> None:
        self.model, self.block, self._time = model, block, time
        self._functions = BlockFunctions(setting)
        self._labels = cache(_distinct_labels)
        try:
            with evaluating():
                self._unit = self._functions.units[block]
        except UnsolvedError as reason:
            raise error(str(reason), block.span) from None
        self.warnings = [
            warning(f"`{each.label}` has no effect on `{block.label}`", each.span) for each in self._idle()
        ]

    @cached_property
    def moment(self) -> Moment:
        """The given time; or that of the block's first measure; or else the long run, or without repair the MTTF."""
        calls = [each for each in self.model.block_calls if each.subject is self.block and each.function != "life"]
        fixed = ((each, each.argument) for each in calls if each.argument and not each.argument.uses)
        timed = next((each for each, time in fixed if 0 <= constant_value(time) < 1e300), None)
        time = (
            self._time if self._time is not None or not (timed and timed.argument) else constant_value(timed.argument)
        )
        if self._unit.has_repair:
            is_life = timed and timed.function in FIRST_FAILURE and not self._unit.spared
            return Moment("reliability" if is_life else "availability", time)
        if time is None:
            mean = self._estimate(self.block, Moment("mttf", None))
            is_useful = isinstance(mean, Estimate) and 0 < mean.nearest < math.inf
            year = numbers.tidy(YEAR.factor(self.model.time_unit))
            time = numbers.parse(f"{mean.nearest:.2e}") if isinstance(mean, Estimate) and is_useful else year
        return Moment("reliability", time)

    def value(self, block: Block) -> Estimate | str:
        """At the survey's moment; or why there is none."""
        return self._estimate(block, self.moment)

    @cached_property
    def elements(self) -> int:
        return element_count(self.block)

    def minimal_sets(self, are_cuts: bool, limit: int) -> MinimalSets | None:
        """None if they are too intricate to count. Fewer than the limit are listed if they are huge."""

        @cache
        def family(unit: Unit) -> Family | None:
            return (
                Family(unit.structure, are_cuts, lambda n: family(unit.units[n])) if isinstance(unit, Module) else None
            )

        try:
            with evaluating():
                root = family(self._unit)
                if root is None:
                    return MinimalSets(1, [[self.block.label]])
                listed = islice(smallest_first(root, limits.LISTED_ELEMENTS + 100 * limit), limit)
                return MinimalSets(root.count, [list(map(self._name, each)) for each in listed])
        except TooLargeError:
            return None

    @cached_property
    def importances(self) -> list[Importance] | str:
        """From the greatest; or why there are none."""
        if isinstance(own := self.value(self.block), str):
            return own
        function, time = self.moment
        times = {math.inf: 0} if time is None else {float(time): time}
        query = Query(np.array(list(times)), "life" if function == "reliability" else "point", False, exact=times)
        with evaluating() as underflows:
            found = [*self._ranked(self._unit, (), 1, Ball.full(1, 1.0), query, {})]
        floor = Ball(0.0, UNDERFLOW * bool(underflows))
        ranked = [Importance(n, k, estimate(b[0] + floor, DIAGRAM), estimate(q[0], DIAGRAM)) for n, k, b, q in found]
        return sorted(ranked, key=lambda each: -float(f"{each.birnbaum.nearest:.9e}"))

    def _ranked(
        self, unit: Unit, address: Address, copies: int, share: Ball, query: Query, known: dict[Unit, list[Ball]]
    ) -> Iterator[tuple[str, int, Ball, Ball]]:
        if not isinstance(unit, Module):
            yield self._name(address), copies, share, query.of(unit).down
            return
        if unit not in known:
            known[unit] = unit.importances(query)
        alike: dict[object, list[int]] = {}
        for number, (block, ball) in enumerate(zip(unit.structure.variables, known[unit], strict=True)):
            key = (block.members[0], f"{ball.value[0]:.9e}") if isinstance(block, Copy) else block
            alike.setdefault(key, []).append(number)
        for first, *others in alike.values():
            inner = unit.units[first], (*address, first), copies * (1 + len(others)), share * known[unit][first]
            yield from self._ranked(*inner, query, known)

    def _name(self, address: Address) -> str:
        """An element of a copy is named after that copy, as in `rack[2].disk`."""
        block, scope, unit, names = self.block, self.block, self._unit, list[str]()
        for variable in (*address, None):
            while isinstance(block, Copy):
                names.append(self._labels(scope)[block])
                block = scope = block.members[0]
            if variable is not None:
                assert isinstance(unit, Module)
                block, unit = unit.structure.variables[variable], unit.units[variable]
        return ".".join(names + [self._labels(scope)[block]] * (block is not scope or not names))

    def _idle(self) -> Iterator[Block]:
        for unit in dict.fromkeys(self._functions.units.values()):
            if isinstance(unit, Module):
                used = unit.structure.used
                yield from (block for number, block in enumerate(unit.structure.variables) if number not in used)

    def _estimate(self, block: Block, moment: Moment) -> Estimate | str:
        try:
            time = None if moment.time is None else Constant(block.span, moment.time)
            call = BlockCall(block.span, moment.function, block, time)
            return self._functions.answer(call, Estimate(time.value) if time else None)
        except (NoValueError, UnsolvedError) as reason:
            return str(reason)


def _distinct_labels(scope: Block) -> dict[Block, str]:
    blocks = list(blocks_in(scope, GATES))
    totals, seen, labels = Counter(block.label for block in blocks), Counter[str](), {}
    for block in blocks:
        seen[block.label] += 1
        labels[block] = block.label + f" #{seen[block.label]}" * (totals[block.label] > 1)
    return labels
