"""The measures of blocks whose lives are exponential or Erlang's, as formulas."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache, reduce
from typing import Literal, NamedTuple

from statemodel.engines.rbd.bdd import UP
from statemodel.engines.rbd.structure import structure_of
from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.rational_functions import Factorer, Field, Ratio
from statemodel.engines.symbolic.symbols import NoFormulaError, Symbols, unknown_function
from statemodel.engines.symbolic.terms import Term
from statemodel.model.blocks import (
    GATES,
    Block,
    BlockCall,
    Chance,
    Copy,
    Life,
    Repairable,
    Standby,
    blocks_in,
    constant_rate,
)
from statemodel.model.expressions import Expression
from statemodel.model.queries import Accumulated, AtTime, FirstPassage, Mission, PerFailure, Query, Reward, Statistic

# Until the first failure, at a time, or in the long run.
_View = Literal["life", "point", "limit"]


class Mode(NamedTuple):
    """weight·t^power·exp(-rate·t)."""

    weight: Ratio
    power: int
    rate: Ratio


class Exponentials:
    """A sum of modes. In these the curves of exponential blocks add, multiply, integrate and convolve."""

    def __init__(self, field: Field, modes: Iterable[Mode] = ()) -> None:
        self.field, self._modes = field, dict[tuple[int, str, str], Mode]()
        for mode in modes:
            key = mode.power, str(mode.rate.top), str(mode.rate.bottom)
            self._modes[key] = (
                mode._replace(weight=mode.weight + self._modes[key].weight) if key in self._modes else mode
            )
            field.budget.check(len(self._modes))

    @staticmethod
    def constant(value: Ratio) -> "Exponentials":
        return Exponentials(value.field, [Mode(value, 0, value.field.zero)])

    def __iter__(self) -> Iterator[Mode]:
        return (mode for mode in self._modes.values() if mode.weight)

    def __add__(self, other: "Exponentials") -> "Exponentials":
        return Exponentials(self.field, [*self, *other])

    def __sub__(self, other: "Exponentials") -> "Exponentials":
        return Exponentials(self.field, [*self, *(mode._replace(weight=-mode.weight) for mode in other)])

    def __mul__(self, other: "Exponentials") -> "Exponentials":
        products = (Mode(a.weight * b.weight, a.power + b.power, a.rate + b.rate) for a in self for b in other)
        return Exponentials(self.field, products)

    @property
    def limit(self) -> Ratio:
        return self.field.sum(mode.weight for mode in self if not mode.rate)

    @property
    def start(self) -> Ratio:
        return self.field.sum(mode.weight for mode in self if not mode.power)

    def moment(self, order: int) -> Ratio:
        """The integral of t^order times this, which must decay."""
        whole = self.field.constant
        return self.field.sum(c * whole(math.factorial(k + order)) / a ** (k + order + 1) for c, k, a in self)

    def transform(self) -> Ratio:
        return self.field.sum(
            c * self.field.constant(math.factorial(k)) / (self.field.s + a) ** (k + 1) for c, k, a in self
        )

    def derivative(self) -> "Exponentials":
        pairs = ((Mode(-c * a, k, a), Mode(c * self.field.constant(k), max(k - 1, 0), a)) for c, k, a in self)
        return Exponentials(self.field, (mode for pair in pairs for mode in pair))

    def integral(self) -> "Exponentials":
        return self.convolved(Exponentials.constant(self.field.one))

    def convolved(self, other: "Exponentials") -> "Exponentials":
        return Exponentials(self.field, (mode for a in self for b in other for mode in self._convolution(a, b)))

    def term(self, time: Term, factorer: Factorer) -> Term:
        """The slowest modes come first."""
        field = self.field
        modes = sorted(self, key=lambda mode: (field.at(mode.rate.top) / (field.at(mode.rate.bottom) or 1), mode.power))
        parts = (
            terms.multiply(factorer.term(c), terms.power(time, k), terms.exp(terms.multiply(factorer.term(-a), time)))
            for c, k, a in modes
        )
        return terms.add(*parts)

    def _convolution(self, a: Mode, b: Mode) -> Iterator[Mode]:
        """By the partial fractions of the product of the two transforms."""
        whole = self.field.constant
        scale = a.weight * b.weight * whole(math.factorial(a.power) * math.factorial(b.power))
        if a.rate == b.rate:
            yield Mode(scale / whole(math.factorial(a.power + b.power + 1)), a.power + b.power + 1, a.rate)
            return
        for own, other in ((a, b), (b, a)):
            for j in range(own.power + 1):
                share = whole((-1) ** j * math.comb(other.power + j, j)) / whole(math.factorial(own.power - j))
                yield Mode(scale * share / (other.rate - own.rate) ** (other.power + j + 1), own.power - j, own.rate)


class _Curves(NamedTuple):
    up: Exponentials
    flow: Exponentials


class SymbolicBlocks:
    """It answers the same queries as `SymbolicChain`, and can give a curve without its Laplace transform."""

    def __init__(self, symbols: Symbols, factorer: Factorer) -> None:
        self._symbols, self._factorer, self._field = symbols, factorer, factorer.field
        self._one, self._zero = Exponentials.constant(self._field.one), Exponentials(self._field)
        self._structure, self._curves = cache(structure_of), cache(self._made)

    def long_run(self, call: BlockCall, reward: Reward) -> Ratio:
        has_flow = reward is Reward.EXITS or isinstance(call.query, PerFailure)
        return self._reading(call, self._curves(call.subject, "limit", has_flow), reward).limit

    def life_moment(self, call: BlockCall, statistic: Statistic) -> Ratio | None:
        if (life := self._curves(call.subject, "life", False).up).limit:
            return None
        mean = life.moment(0)
        return mean if statistic is Statistic.MEAN else self._field.constant(2) * life.moment(1) - mean * mean

    def constant_hazard(self, call: BlockCall) -> Ratio | None:
        return self._rate(call.subject) or None

    def transform(self, call: BlockCall, query: Query) -> Ratio:
        return self._multiplied_out(call, query).transform()

    def hazard(self, call: BlockCall, time: Term) -> Term:
        """The reliability is multiplied out, since as 1 less a product it would lose all its digits in the tail."""
        up, flow = self._curves(call.subject, "life", True)
        return terms.divide(flow.term(time, self._factorer), up.term(time, self._factorer))

    def curve(self, call: BlockCall, query: Query, time: Term) -> Term:
        match query:
            case AtTime(Reward.INSIDE | Reward.OUTSIDE as reward):
                return self._nested(call.subject, "point", time, is_down=reward is Reward.OUTSIDE)
            case FirstPassage(Statistic.SURVIVAL | Statistic.FAILURE as statistic):
                return self._nested(call.subject, "life", time, is_down=statistic is Statistic.FAILURE)
        return self._multiplied_out(call, query).term(time, self._factorer)

    def _multiplied_out(self, call: BlockCall, query: Query) -> Exponentials:
        block = call.subject
        match query:
            case AtTime(reward):
                return self._reading(call, self._curves(block, "point", reward is Reward.EXITS), reward)
            case Accumulated(reward):
                return self._multiplied_out(call, AtTime(reward)).integral()
            case FirstPassage(Statistic.SURVIVAL):
                return self._curves(block, "life", False).up
            case FirstPassage(Statistic.FAILURE):
                return self._one - self._curves(block, "life", False).up
            case FirstPassage(Statistic.DENSITY):
                return self._curves(block, "life", True).flow
            case Mission():
                if self._rate(block) is None:
                    raise NoFormulaError("that of a block has one only where the failure rate is constant")
                return self._curves(block, "limit", False).up * self._curves(block, "life", False).up
        raise unknown_function(call)

    def _reading(self, call: BlockCall, curves: _Curves, reward: Reward) -> Exponentials:
        match reward:
            case Reward.INSIDE:
                return curves.up
            case Reward.OUTSIDE:
                return self._one - curves.up
            case Reward.EXITS:
                return curves.flow
        raise unknown_function(call)

    def _rate(self, block: Block) -> Ratio | None:
        return self._ratio(rate) if (rate := constant_rate(block)) else None

    def _nested(self, block: Block, view: _View, time: Term, is_down: bool) -> Term:
        """Products are left as they are, since multiplied out they have a term for each subset."""
        block = _original(block)
        structure = self._structure(block) if isinstance(block, GATES) else None
        is_one_law = self._rate(block) is not None and not any(isinstance(b, Repairable) for b in blocks_in(block))
        if not structure or is_one_law or not (structure.is_series or structure.is_parallel):
            up = self._curves(block, view, False).up
            return (self._one - up if is_down else up).term(time, self._factorer)
        members = Counter(_original(structure.variables[number]) for number in sorted(structure.used))
        factors = Counter[Term]()
        for member, count in members.items():
            factors[self._nested(member, view, time, not structure.is_series)] += count
        product = terms.multiply(*(terms.power(factor, count) for factor, count in factors.items()))
        return terms.add(terms.ONE, terms.negative(product)) if is_down == structure.is_series else product

    def _made(self, block: Block, view: _View, has_flow: bool) -> _Curves:
        if isinstance(block, Copy):
            return self._curves(block.members[0], view, has_flow)
        if isinstance(block, Repairable):
            return self._repaired(block, view, has_flow)
        if isinstance(block, GATES):
            return self._decided(block, view, has_flow)
        up = self._life(block)
        if view == "limit":
            return _Curves(Exponentials.constant(up.limit), self._zero)
        return _Curves(up, self._zero - up.derivative())

    def _life(self, block: Block) -> Exponentials:
        field = self._field
        if isinstance(block, Chance):
            return Exponentials.constant(self._ratio(block.arguments[0]))
        if isinstance(block, Standby):
            # The first lasts, or it ends and the rest last.
            lives = (self._curves(member, "life", False).up for member in block.members)
            return reduce(
                lambda a, b: a + Exponentials.constant(field.one - a.start) * b - a.derivative().convolved(b), lives
            )
        if not isinstance(block, Life) or block.law.name not in ("exponential", "erlang"):
            raise NoFormulaError(f"`{block.label}` is no exponential or Erlang element")
        count, rate = block.law.exact_phases or 1, self._ratio(block.arguments[0])
        rate = rate / self._ratio(block.arguments[1]) if block.law.name == "erlang" else rate
        return Exponentials(field, (Mode(rate**k / field.constant(math.factorial(k)), k, rate) for k in range(count)))

    def _mean(self, time: Life) -> Ratio:
        mean = time.law.family.mean
        if mean is None or time.law.name == "exponential":  # Its rate may be 0.
            return self._life(time).moment(0)
        found: Ratio = mean(*map(self._ratio, time.arguments))
        return found

    def _repaired(self, block: Repairable, view: _View, has_flow: bool) -> _Curves:
        field, life = self._field, self._curves(block.members[0], "life", has_flow)
        if view == "life":
            return life
        time = self._mean(block.repair)
        if view == "limit":
            if life.up.limit:
                return _Curves(self._one, self._zero)
            mean = life.up.moment(0)
            return _Curves(*(Exponentials.constant(each / (mean + time)) for each in (mean, life.up.start)))
        if (rate := self._rate(block)) is None:
            raise NoFormulaError(f"the failure rate of `{block.label}` is not constant")
        if block.repair.law.name != "exponential":
            raise NoFormulaError(f"the repair time of `{block.label}` is not exponential")
        total = rate + field.one / time
        up = Exponentials(field, [Mode(field.one - rate / total, 0, field.zero), Mode(rate / total, 0, total)])
        return _Curves(up, up * Exponentials.constant(rate))

    def _decided(self, block: Block, view: _View, has_flow: bool) -> _Curves:
        structure = self._structure(block)
        found = [_Curves(self._zero, self._zero), _Curves(self._one, self._zero)]
        for variable, if_up, if_down in structure.nodes[UP + 1 :]:
            own, a, b = self._curves(structure.variables[variable], view, has_flow), found[if_up], found[if_down]
            gain = a.up - b.up
            flow = b.flow + own.up * (a.flow - b.flow) + own.flow * gain if has_flow else self._zero
            found.append(_Curves(b.up + own.up * gain, flow))
        return found[-1]

    def _ratio(self, expression: Expression) -> Ratio:
        return self._field.of(self._symbols.term(expression))


def _original(block: Block) -> Block:
    return _original(block.members[0]) if isinstance(block, Copy) else block
