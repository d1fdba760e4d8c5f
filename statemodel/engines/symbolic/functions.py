"""Each measure function as a rational function of the symbols, or as the Laplace transform of its curve."""

import numpy as np

from statemodel.arrays import Mask
from statemodel.engines.ctmc.chain import transitions_of
from statemodel.engines.symbolic.chain import Column, SymbolicChain
from statemodel.engines.symbolic.ratios import Ratio
from statemodel.engines.symbolic.symbols import NoFormulaError
from statemodel.model.expressions import Expression, MeasureCall
from statemodel.model.measures import LONG_RUN_RATIOS, MEASURE_FUNCTIONS
from statemodel.numerics.chain import members_of


class SymbolicFunctions:
    def __init__(self, chain: SymbolicChain) -> None:
        self.chain, self.field = chain, chain.field
        self._known: dict[tuple[str, object], Ratio] = {}

    def constant(self, call: MeasureCall) -> Ratio | None:
        """The value of a function without a time, None if it is infinite. For `life_stddev`, the variance."""
        function, subject = call.function, call.subject
        if call.within:
            return self.reached(call, self.field.zero) if function == "probability_before" else self._earned(call)
        if not MEASURE_FUNCTIONS[function].takes_a_set:
            return self.chain.long_run_means([self.chain.rewards[subject]])[0]
        if function in ("mttf", "life_stddev"):
            return self._life_moment(subject, is_variance=function != "mttf")
        numerator, denominator = LONG_RUN_RATIOS[function]
        value = self._mean(numerator, subject)
        return value / self._mean(denominator, subject) if denominator else value

    def transform(self, function: str, subject: Expression) -> Ratio:
        """For the `mean_` functions, that of the integral."""
        chain, one, s = self.chain, self.field.one, self.field.s
        if not MEASURE_FUNCTIONS[function].takes_a_set:
            curve = chain.eliminated(range(chain.graph.size), s, [chain.rewards[subject]]).total()
            return curve if function == "expected" else curve / s
        if function in ("reliability", "unreliability", "density"):
            survival = self._survival(subject)
            if function == "density":
                return (one if chain.graph.mask(subject)[0] else self.field.zero) - s * survival
            return survival if function == "reliability" else one / s - survival
        if function == "operational_availability":
            return self._mission(subject)
        if function == "failure_frequency":
            return self._curve("exits", subject)
        down = self._curve("outside", subject)
        curve = down if "unavailability" in function else one / s - down
        return curve / s if function.startswith(("mean_", "time_")) else curve

    def reached(self, call: MeasureCall, discount: Ratio) -> Ratio:
        """The probability of a passage's goal, discounted by the time that it takes."""
        assert call.within
        if call.start:
            raise NoFormulaError("its interval does not start at 0")
        graph, goal = self.chain.graph, self.chain.graph.mask(call.subject)
        entering = self.chain.exits(frozenset(np.flatnonzero(~goal).tolist()))
        total = self._total(graph.mask(call.within) & ~goal, entering, discount)
        return self.field.one if goal[0] else total or self.field.zero

    def _earned(self, call: MeasureCall) -> Ratio | None:
        assert call.within
        if call.function == "accumulated_to_target" and self._may_last_forever(self._alive(call.within)):
            return None
        return self._total(self.chain.graph.mask(call.within), self.chain.rewards[call.subject], self.field.zero)

    def _total(self, inside: Mask, reward: Column, discount: Ratio) -> Ratio | None:
        """Until the set is left. States that lead to no reward are left out, since they may never be left."""
        transitions = transitions_of(self.chain.graph)
        alive = members_of(transitions.reachable(np.arange(len(inside)) == 0, inside))
        if not (earning := np.array([bool(reward[state]) for state in alive], np.bool_)).any():
            return self.field.zero
        members = alive[transitions.within(alive).ancestors(earning)].tolist()
        return None if self._may_last_forever(members) else self.chain.eliminated(members, discount, [reward]).total()

    def _may_last_forever(self, members: list[int]) -> bool:
        return not transitions_of(self.chain.graph).within(np.array(members, np.int32)).draining().all()

    def constant_hazard(self, subject: Expression) -> Ratio:
        rate = self.field.one / self._survival(subject) - self.field.s
        if max(rate.top.degrees()[-1], rate.bottom.degrees()[-1]) > 0:
            raise NoFormulaError("it is the root of a sum of exponentials")
        return rate

    def _inside(self, condition: Expression) -> frozenset[int]:
        return frozenset(np.flatnonzero(self.chain.graph.mask(condition)).tolist())

    def _alive(self, condition: Expression) -> list[int]:
        graph = self.chain.graph
        reached = transitions_of(graph).reachable(np.arange(graph.size) == 0, graph.mask(condition))
        return list(np.flatnonzero(reached).tolist())

    def _column(self, kind: str, condition: Expression) -> Column:
        inside = self._inside(condition)
        if kind == "exits":
            return self.chain.exits(inside)
        return self.chain.indicator(set(range(self.chain.graph.size)) - inside)

    def _mean(self, kind: str, condition: Expression) -> Ratio:
        if kind in ("", "inside"):
            return self.field.one - self._mean("outside", condition) if kind else self.field.one
        key = (f"mean {kind}", self._inside(condition))
        if key not in self._known:
            self._known[key] = self.chain.long_run_means([self._column(kind, condition)])[0]
        return self._known[key]

    def _curve(self, kind: str, condition: Expression) -> Ratio:
        key, chain = (f"curve {kind}", self._inside(condition)), self.chain
        if key not in self._known:
            column = self._column(kind, condition)
            self._known[key] = chain.eliminated(range(chain.graph.size), self.field.s, [column]).total()
        return self._known[key]

    def _survival(self, condition: Expression) -> Ratio:
        key, alive = ("survival", self._inside(condition)), self._alive(condition)
        if alive and key not in self._known:
            self._known[key] = self.chain.eliminated(alive, self.field.s, [self.chain.indicator(key[1])]).total()
        return self._known.get(key, self.field.zero)

    def _mission(self, condition: Expression) -> Ratio:
        """The long-run mean of each state's own reliability."""
        chain, members = self.chain, sorted(self._inside(condition))
        if not members:
            return self.field.zero
        survivals = chain.eliminated(members, self.field.s, [chain.indicator(set(members))]).totals()
        column, bottom = self._polynomial_column(dict(zip(members, survivals, strict=True)))
        return self.chain.long_run_means([column])[0] / bottom

    def _polynomial_column(self, values: dict[int, Ratio]) -> tuple[Column, Ratio]:
        """Values with their common denominator taken out, which would otherwise swell every row."""
        field = self.field
        tops, bottom = field.over_one_denominator(list(values.values()))
        by_state = dict(zip(values, map(field.whole, tops), strict=True))
        return [by_state.get(state, field.zero) for state in range(self.chain.graph.size)], field.whole(bottom)

    def _life_moment(self, condition: Expression, is_variance: bool) -> Ratio | None:
        chain, field, alive = self.chain, self.field, self._alive(condition)
        if not alive:
            return field.zero
        if self._may_last_forever(alive):
            return None
        first = chain.eliminated(alive, field.zero, [chain.indicator(set(alive))])
        if not is_variance:
            return first.total()
        column, bottom = self._polynomial_column(dict(zip(alive, first.totals(), strict=True)))
        return field.constant(2) * chain.eliminated(alive, field.zero, [column]).total() / bottom - first.total() ** 2
