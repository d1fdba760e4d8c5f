"""The measures of blocks whose lives are exponential or Erlang's, as formulas."""

import math
from collections import Counter
from collections.abc import Callable
from functools import cache, reduce
from typing import NamedTuple

from statemodel.engines.rbd.bdd import UP
from statemodel.engines.rbd.structure import structure_of
from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.exponentials import Exponentials, Mode
from statemodel.engines.symbolic.factoring import Factorer
from statemodel.engines.symbolic.ratios import Ratio
from statemodel.engines.symbolic.symbols import NoFormulaError, Symbols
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
from statemodel.model.measures import FIRST_FAILURE, LONG_RUN_RATIOS


class _Curves(NamedTuple):
    up: Exponentials
    flow: Exponentials


class SymbolicBlocks:
    """A view is `life` (until the first failure), `point` (at a time) or `limit` (in the long run)."""

    def __init__(self, symbols: Symbols, factorer: Factorer) -> None:
        self._symbols, self._factorer, self._field = symbols, factorer, factorer.field
        self._one, self._zero = Exponentials.constant(self._field.one), Exponentials(self._field)
        self._structure, self._curves = cache(structure_of), cache(self._made)

    def constant(self, call: BlockCall) -> Ratio | None:
        """The value of a function without a time, None if it is infinite. For `life_stddev`, the variance."""
        one = self._field.one
        if call.function in FIRST_FAILURE:
            if (life := self._curves(call.subject, "life", False).up).limit:
                return None
            mean = life.moment(0)
            return mean if call.function == "mttf" else self._field.constant(2) * life.moment(1) - mean * mean
        numerator, denominator = kinds = LONG_RUN_RATIOS[call.function]
        up, flow = (each.limit for each in self._curves(call.subject, "limit", "exits" in kinds))
        means = {"inside": up, "outside": one - up, "exits": flow, "": one}
        return means[numerator] / means[denominator]

    def rate(self, block: Block) -> Ratio | None:
        return self._ratio(rate) if (rate := constant_rate(block)) else None

    def hazard(self, block: Block, time: Term) -> Term:
        """The reliability is multiplied out, since as 1 less a product it would lose all its digits in the tail."""
        up, flow = self._curves(block, "life", True)
        return terms.divide(flow.term(time, self._factorer), up.term(time, self._factorer))

    def curve(self, function: str, block: Block, time: Term, leading: Callable[[Ratio], Term] | None) -> Term:
        """For the `mean_` functions, the integral. `leading` makes an approximation from the Laplace transform."""
        view = "life" if function in FIRST_FAILURE else "point"
        is_down = function in ("unreliability", "unavailability", "mean_unavailability")
        if function == "operational_availability":
            if self.rate(block) is None:
                raise NoFormulaError("that of a block has one only where the failure rate is constant")
            found = self._curves(block, "limit", False).up * self._curves(block, "life", False).up
        elif function in ("density", "failure_frequency"):
            found = self._curves(block, view, True).flow
        elif not (leading or function.startswith(("mean_", "time_"))):
            return self._nested(block, view, time, is_down)
        else:
            found = self._curves(block, view, False).up
            found = self._one - found if is_down else found
            found = found.integral() if function.startswith(("mean_", "time_")) else found
        return leading(found.transform()) if leading else found.term(time, self._factorer)

    def _nested(self, block: Block, view: str, time: Term, is_down: bool) -> Term:
        """Products are left as they are, since multiplied out they have a term for each subset."""
        block = _original(block)
        structure = self._structure(block) if isinstance(block, GATES) else None
        is_one_law = self.rate(block) is not None and not any(isinstance(b, Repairable) for b in blocks_in(block))
        if not structure or is_one_law or not (structure.is_series or structure.is_parallel):
            up = self._curves(block, view, False).up
            return (self._one - up if is_down else up).term(time, self._factorer)
        members = Counter(_original(structure.variables[number]) for number in sorted(structure.used))
        factors = Counter[Term]()
        for member, count in members.items():
            factors[self._nested(member, view, time, not structure.is_series)] += count
        product = terms.multiply(*(terms.power(factor, count) for factor, count in factors.items()))
        return terms.add(terms.ONE, terms.negative(product)) if is_down == structure.is_series else product

    def _made(self, block: Block, view: str, has_flow: bool) -> _Curves:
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

    def _repaired(self, block: Repairable, view: str, has_flow: bool) -> _Curves:
        field, life = self._field, self._curves(block.members[0], "life", has_flow)
        if view == "life":
            return life
        time = self._mean(block.repair)
        if view == "limit":
            if life.up.limit:
                return _Curves(self._one, self._zero)
            mean = life.up.moment(0)
            return _Curves(*(Exponentials.constant(each / (mean + time)) for each in (mean, life.up.start)))
        if (rate := self.rate(block)) is None:
            raise NoFormulaError(f"the failure rate of `{block.label}` is not constant")
        if block.repair.law.name != "exponential":
            raise NoFormulaError(f"the repair time of `{block.label}` is not exponential")
        total = rate + field.one / time
        up = Exponentials(field, [Mode(field.one - rate / total, 0, field.zero), Mode(rate / total, 0, total)])
        return _Curves(up, up * Exponentials.constant(rate))

    def _decided(self, block: Block, view: str, has_flow: bool) -> _Curves:
        structure = self._structure(block)
        found = [_Curves(self._zero, self._zero), _Curves(self._one, self._zero)]
        for variable, if_up, if_down in structure.nodes[UP + 1 :]:
            own, a, b = self._curves(structure.variables[variable], view, has_flow), found[if_up], found[if_down]
            gain = a.up - b.up
            flow = b.flow + own.up * (a.flow - b.flow) + own.flow * gain if has_flow else self._zero
            found.append(_Curves(b.up + own.up * gain, flow))
        return found[-1]

    def _ratio(self, expression: Expression) -> Ratio:
        ratio = self._field.convert(self._symbols.term(expression))
        assert ratio is not None
        return ratio


def _original(block: Block) -> Block:
    return _original(block.members[0]) if isinstance(block, Copy) else block
