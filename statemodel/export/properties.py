"""A model's measures as PRISM properties, and the labels and rewards that those need."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from statemodel.diagnostics import ModelError, faults_in
from statemodel.engines.ctmc.queries import firings_at_the_start
from statemodel.engines.queries import LONGEST_TIME
from statemodel.export.chain import Chain, ClockedChain, ClockLabel, RewardStructure
from statemodel.export.expressions import ATOM, PRODUCT, SUM, Term, UntranslatableError, Writer, literal
from statemodel.export.names import Names, ascii_text, identifier, remark
from statemodel.model import numbers
from statemodel.model.blocks import BlockCall
from statemodel.model.description import Description, Measure
from statemodel.model.evaluation import Evaluators
from statemodel.model.expressions import (
    MEASURE,
    TIME,
    Constant,
    Expression,
    MeasureCall,
    Operation,
    Time,
    parameters_in,
    walk,
)
from statemodel.model.numbers import Number
from statemodel.model.queries import (
    Accumulated,
    AtTime,
    Downtime,
    FirstPassage,
    LongRun,
    Mission,
    Percentile,
    PerFailure,
    Reach,
    Reward,
    Statistic,
    TimeAverage,
    UntilExit,
)

_ARITHMETIC = "// Storm has no arithmetic on results. For PRISM or statemodel, take the `//` from the lines below."
_NOTHING = "0"  # Stands for a query that Storm refuses, and whose answer is 0.
_WITHOUT_PROPERTY = {
    Mission(),
    Percentile(),
    *map(Downtime, (False, True)),
    *map(FirstPassage, (Statistic.DENSITY, Statistic.HAZARD, Statistic.DEVIATION, Statistic.QUANTILE)),
}
_NAMED_TIMES = 3  # Of those at which a curve has no property.


def asked_times(model: Description, times: Sequence[Number]) -> Iterator[Number]:
    for call in model.calls:
        if call.argument and call.query not in _WITHOUT_PROPERTY:
            for time in times if call.argument.uses & TIME else [0]:
                with suppress(UntranslatableError):
                    yield _time_value(call.argument, time)


def _time_value(node: Expression, time: Number) -> Number:
    if node.uses & MEASURE:
        raise UntranslatableError("its time is itself a measure")
    if not 0 <= (value := _value(node, time)) < LONGEST_TIME:
        raise UntranslatableError("its time must be finite and not negative")
    return value


def _value(node: Expression, time: Number) -> Number:
    try:
        return Evaluators({each: 0 for each in walk([node]) if isinstance(each, Time)})[node]([time])
    except ModelError as failure:
        raise UntranslatableError(faults_in(failure)[0].message) from None


def _suffix(time: Number) -> str:
    return numbers.show(time, 15).replace("-", "m").replace("+", "")


def _listed(times: Sequence[Number]) -> str:
    first = ", ".join(map(numbers.show, times[:_NAMED_TIMES]))
    return f"{first}, ..." if len(times) > _NAMED_TIMES else first


class Properties:
    def __init__(self, model: Description, chain: Chain, times: Sequence[Number], rules: Writer | None = None) -> None:
        """Without the writer of the rules, the properties are for a list of states.

        Labels and rewards get the same names either way, since the files of two formats may share one `.props` file.
        """
        self.chain, self._rules, self._names = chain, rules, Names()
        self._reward_names, self._one = Names(), Constant(chain.graph.model.components[0].span, 1)
        own = self._names.own(each.name for each in model.measures)
        self.renamed = {name: new for name, new in own.items() if new != identifier(name)}
        sets = self._names.own(each.name for each in model.sets)
        self.labels: dict[str, Expression | ClockLabel] = {sets[each.name]: each.condition for each in model.sets}
        self.rewards: dict[RewardStructure, str] = {}
        self._worthless: set[RewardStructure] = set()
        self.skipped: dict[str, str] = {}  # The reason, by measure.
        self._queries: dict[str, str] = {}  # The name of each.
        self._lines, self._combined = list[str](), list[str]()
        for measure in model.measures:
            missed: dict[str, list[Number]] = {}
            for time in (grid := times if measure.expression.uses & TIME else [0]):
                try:
                    self._add(measure, own[measure.name], time)
                except UntranslatableError as reason:
                    missed.setdefault(str(reason), []).append(time)
            for text, some in missed.items():
                self.skipped[measure.name if len(some) == len(grid) else f"{measure.name} at {_listed(some)}"] = text

    @property
    def text(self) -> str:
        skipped = [f"// {ascii_text(f'{name} is left out: {reason}.')}" for name, reason in self.skipped.items()]
        parts = [self._lines, [_ARITHMETIC, *self._combined] if self._combined else [], skipped]
        return "\n\n".join("\n".join(part) for part in parts if part)

    def _add(self, measure: Measure, name: str, time: Number) -> None:
        asked: list[str] = []

        def refer(query: str) -> Term:
            if query == _NOTHING:
                return literal(0)
            asked.append(query)
            return Term(f"\0{query}\0", "double")

        def other(node: Expression) -> Term:
            if isinstance(node, BlockCall):
                raise UntranslatableError("it is a measure of a block diagram")
            if isinstance(node, MeasureCall):
                return (_ClockedCall if isinstance(self.chain, ClockedChain) else _Call)(self, node, time, refer).term()
            if node.uses != TIME:
                raise UntranslatableError(f"PRISM has no property for `{node.span.text}`")
            return literal(_value(node, time))

        writer = self._rules or Writer(self.chain.graph, (), {}, set())
        text = writer.for_measures(other).term(measure.expression).text
        stem = name[:-1] if name.endswith("_") and name != measure.name else name
        if measure.expression.uses & TIME:
            name = stem = self._names.new(f"{stem}_at_{_suffix(time)}")
        if asked and text == f"\0{asked[0]}\0":
            self._queries.setdefault(asked[0], name)
            self._lines.append(f'"{name}": {asked[0]};{remark(measure.description)}')
            return
        for query in asked:
            if query not in self._queries:
                self._queries[query] = self._names.new(f"{stem}_part")
                self._lines.append(f'"{self._queries[query]}": {query};')
            text = text.replace(f"\0{query}\0", f'"{self._queries[query]}"')
        self._combined.append(f'// "{name}": {text};{remark(measure.description)}')

    def time(self, node: Expression, time: Number) -> str:
        """With the model's constants, if it has them and the time does not depend on `t`."""
        value = _time_value(node, time)
        if self._rules and not value:  # The form of the property depends on it.
            self._rules.frozen |= parameters_in([node])
        if self._rules and not node.uses:
            return self._rules.term(node).at(ATOM)
        return literal(value if isinstance(value, int) else numbers.to_float(value)).text

    def label(self, condition: Expression | ClockLabel, holds: bool = True) -> str:
        known = {each: name for name, each in self.labels.items()}
        while isinstance(condition, Operation) and condition.operator == "not" and condition not in known:
            condition, holds = condition.arguments[0], not holds
        is_empty = not self.chain.mask(condition).any()
        if isinstance(condition, Constant):
            return "true" if bool(condition.value) == holds else "false"
        if (name := known.get(condition)) is None and not (is_empty and isinstance(condition, ClockLabel)):
            stem = f"{condition.kind}_{_suffix(condition.time)}" if isinstance(condition, ClockLabel) else "set"
            self.labels[name := self._names.new("start" if condition == ClockLabel("start") else stem)] = condition
        if is_empty and not self._rules:  # A `.drn` file has no place for an empty label.
            return "false" if holds else "true"
        return f'{"" if holds else "!"}"{name}"'

    def reward(self, kind: Reward, subject: Expression | None, path: str, time: Number | None = None) -> str:
        """Without a subject, the reward is the time."""
        if (key := RewardStructure(kind, subject or self._one, time)) not in self.rewards:
            stem = "reward" if kind is Reward.VALUE else kind.name.lower()
            self.rewards[key] = self._reward_names.new(stem if subject else "time")
            if not self.chain.values(key).any() and not self._rules:  # Storm drops such a reward from a `.drn` file.
                self._worthless.add(key)
        if key in self._worthless:
            return _NOTHING
        return f'R{{"{self.rewards[key]}"}}=? [ {path} ]'


class _Call:
    """A measure function's query as a property, with PRISM's time bounds."""

    def __init__(self, owner: Properties, call: MeasureCall, time: Number, refer: Callable[[str], Term]) -> None:
        if call.query in _WITHOUT_PROPERTY:
            raise _no_property(call)
        self._owner, self._call, self._refer = owner, call, refer
        self._label, self._reward = owner.label, owner.reward
        self._value = _time_value(call.argument, time) if call.argument else None
        self._start, self._time = (owner.time(each, time) if each else "" for each in (call.start, call.argument))

    def term(self) -> Term:
        call, refer = self._call, self._refer
        match call.query:
            case AtTime(reward):
                return refer(self._at_time(reward))
            case Accumulated(reward):
                return self._with_start(self._accumulated(reward))
            case TimeAverage(reward) if not self._value:
                return refer(self._at_time(reward))
            case TimeAverage(reward):
                return Term(f"({self._with_start(self._accumulated(reward)).text}) / {self._time}", "double", PRODUCT)
            case LongRun(reward):
                return refer(self._long_run(reward))
            case PerFailure(reward):
                total = refer(self._long_run(reward)).text if reward else "1"
                return Term(f"{total} / {refer(self._long_run(Reward.EXITS)).text}", "double", PRODUCT)
            case FirstPassage(Statistic.SURVIVAL):
                return refer(self._staying(self._label(call.subject)))
            case FirstPassage(Statistic.FAILURE):
                return refer(self._reaching("true", self._label(call.subject, False)))
            case FirstPassage(Statistic.MEAN):
                return refer(self._reward(Reward.VALUE, None, self._leaving(call.subject)))
            case Reach() if call.within:
                return refer(self._reaching(self._label(call.within), self._label(call.subject)))
            case UntilExit(must_exit):
                return self._with_start(self._until_exit(must_exit))
        raise _no_property(call)

    def _at_time(self, reward: Reward) -> str:
        if reward in (Reward.INSIDE, Reward.OUTSIDE):
            return self._being(self._label(self._call.subject, reward is Reward.INSIDE))
        return self._expected(reward)

    def _long_run(self, reward: Reward) -> str:
        if reward in (Reward.INSIDE, Reward.OUTSIDE):
            return f"S=? [ {self._label(self._call.subject, reward is Reward.INSIDE)} ]"
        return self._reward(reward, self._call.subject, "S")

    def _with_start(self, query: str) -> Term:
        earlier = firings_at_the_start(self._owner.chain.graph, self._call).value
        total = self._refer(query)
        return Term(f"{total.text} + {literal(earlier).text}", "double", SUM) if earlier else total

    def _until_exit(self, must_exit: bool) -> str:
        call, chain = self._call, self._owner.chain
        assert call.within
        inside = chain.mask(call.within)
        inside = inside | chain.mask(ClockLabel("start")) if isinstance(chain, ClockedChain) else inside
        if not must_exit and inside.all():
            return self._reward(Reward.VALUE, call.subject, "C")
        if chain.is_left(inside):
            return self._reward(Reward.VALUE, call.subject, self._leaving(call.within))
        if not must_exit:
            raise UntranslatableError("its set may never be left, and PRISM's total is then always infinite")
        query = self._reward(Reward.VALUE, call.subject, self._leaving(call.within))
        return self._reward(Reward.VALUE, None, self._leaving(call.within)) if query == _NOTHING else query

    def _leaving(self, states: Expression) -> str:
        return f"F {self._goal(self._label(states, False))}"

    def _goal(self, states: str) -> str:
        return states

    def _being(self, states: str) -> str:
        return f"P=? [ F[{self._time},{self._time}] {states} ]"

    def _staying(self, states: str) -> str:
        return f"P=? [ {states} U[{self._time},{self._time}] {states} ]"

    def _reaching(self, within: str, goal: str) -> str:
        start, time = self._start, self._time
        bound = f"<={time}" if time else ""
        if start:
            bound = f"[{start},{time}]" if time else f">={start}"
        operator = "F" if within == "true" else f"{within} U"
        return f"P=? [ {operator}{bound} {goal} ]"

    def _expected(self, kind: Reward) -> str:
        return self._reward(kind, self._call.subject, f"I={self._time}")

    def _accumulated(self, kind: Reward) -> str:
        return self._reward(kind, self._call.subject, f"C<={self._time}") if self._value else _NOTHING


class _ClockedCall(_Call):
    """The same by the clock's labels. The state that draws a random start is in no set, and earns nothing."""

    def _moment(self, is_before: bool = False, holds: bool = True) -> str:
        chain = self._owner.chain
        assert isinstance(chain, ClockedChain) and self._value is not None
        if self._value not in chain.times:
            raise UntranslatableError("a clock that runs so long needs too many states")
        return self._label(ClockLabel("before" if is_before else "at", self._value), holds)

    def _way(self, states: str) -> str:
        start = self._label(ClockLabel("start"))
        return states if start == "false" or states == "true" else f"({start} | {states})"

    def _goal(self, states: str) -> str:
        return _both(self._label(ClockLabel("start"), False), states)

    def _being(self, states: str) -> str:
        return f"P=? [ F {_both(self._moment(), states)} ]"

    def _staying(self, states: str) -> str:
        return f"P=? [ {self._way(states)} U {_both(self._moment(), states)} ]"

    def _reaching(self, within: str, goal: str) -> str:
        return f"P=? [ {_both(self._moment(True) if self._time else 'true', self._way(within))} U {self._goal(goal)} ]"

    def _expected(self, kind: Reward) -> str:
        after = _both(self._moment(True, False), self._moment(False, False))
        return self._reward(kind, self._call.subject, f"F {after}", self._value)

    def _accumulated(self, kind: Reward) -> str:
        return self._reward(kind, self._call.subject, f"F {self._moment()}")


def _no_property(call: MeasureCall) -> UntranslatableError:
    return UntranslatableError(f"PRISM has no property for `{call.function}`")


def _both(first: str, second: str) -> str:
    return second if first == "true" else first if second == "true" else f"({first} & {second})"
