"""A model's rules as one PRISM module, with its parameters as constants."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

from statemodel.diagnostics import ModelError, option
from statemodel.export.chain import Chain, RewardStructure
from statemodel.export.expressions import (
    LARGEST_INTEGER,
    OR,
    Term,
    UntranslatableError,
    Writer,
    choice,
    comparison,
    connected,
    is_stepwise,
    literal,
    negation,
)
from statemodel.export.names import Names, ascii_text, remark
from statemodel.export.properties import Properties
from statemodel.model.description import TRUTH_NAMES, Description, Outcome, Rule
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import MEASURE, Element, Expression, Operation, Variable, parameters_in, walk
from statemodel.model.numbers import Number, to_float
from statemodel.model.queries import Reward

_LONG_RATE = 40  # Characters. A longer rate that a guard repeats is made a formula.


def translated(model: Description, chain: Chain, times: Sequence[Number]) -> tuple[list[str], Properties]:
    """`model` is as it was written, and the chain's has its phases."""
    if model.has("immediate"):
        raise UntranslatableError("PRISM has no immediate rules")
    if model.copies:
        raise UntranslatableError(
            f"PRISM does not count interchangeable copies ({option('--no-symmetry')} tells them apart)"
        )
    laws = [argument for rule in model.timer_rules if rule.clock for argument in rule.clock.arguments]
    frozen = {*model.sizing, *model.feeding, *parameters_in(laws)}
    while True:
        translation = _Translation(model, chain, times, model.with_sources(frozen))
        lines = list(translation.lines())
        if translation.writer.frozen <= model.with_sources(frozen):
            return lines, translation.properties
        frozen = translation.writer.frozen


class _Translation:
    def __init__(self, model: Description, chain: Chain, times: Sequence[Number], frozen: set[str]) -> None:
        self._graph, self._model, self._names = chain.graph, chain.graph.model, Names()
        components = self._model.components
        self._own = self._names.own([each.name for each in components] + [each.name for each in model.parameters])
        variables = [Term(self._own[c.name], "bool" if c.names == TRUTH_NAMES else "int") for c in components]
        self._constants: dict[tuple[str, int | None], Term] = {}
        self.writer = Writer(chain.graph, variables, self._constants, set(frozen))
        self._declarations = list(self._declared(model, frozen))
        self.properties = Properties(model, chain, times, self.writer)
        self._formulas: dict[str, str] = {}  # The names of long rates.
        self._commands = list(self._each_command())

    def lines(self) -> Iterator[str]:
        for section in (self._declarations, [f"formula {name} = {text};" for text, name in self._formulas.items()]):
            if section:
                yield from [*section, ""]
        yield f"module {self._names.new('model')}"
        for each, variable in zip(self._model.components, self.writer.variables, strict=True):
            # PRISM wants a range of at least two values.
            kind = "bool" if variable.type == "bool" else f"[{each.low}..{max(each.high, each.low + 1)}]"
            if max(abs(each.low), abs(each.high)) >= LARGEST_INTEGER:
                raise UntranslatableError(f"`{each.name}` does not fit PRISM's integers")
            values = ", ".join(f"{n} = {name}" for n, name in enumerate(each.names) if variable.type != "bool")
            initial = TRUTH_NAMES[each.initial] if variable.type == "bool" else each.initial
            yield f"  {variable.text} : {kind} init {initial};{remark(each.description, values)}"
        yield ""
        # No actions are named, since Storm warns of each as if it synchronised.
        for event, commands in groupby(self._commands, lambda command: command[0].event):
            yield f"  // {ascii_text(event)}"
            for _, guard, rate, after in commands:
                pairs = zip(self.writer.variables, after, strict=True)
                changes = " & ".join(f"({old.text}' = {new.text})" for old, new in pairs if old != new)
                yield f"  [] {guard.text} -> {rate.at(OR)} : {changes or 'true'};"
        idle = connected("and", list(dict.fromkeys(negation(guard) for _, guard, _, _ in self._commands)))
        if idle.text != "false" and (self.properties.rewards or self.properties.chain.absorbing.any()):
            yield "  // Where nothing can happen, Storm needs a loop to go on paying rewards."
            yield f"  [] {idle.text} -> {self.properties.chain.loop_rate} : true;"
        yield "endmodule"
        yield ""
        for name, condition in self.properties.labels.items():
            assert isinstance(condition, Expression)
            yield f'label "{name}" = {self.writer.term(condition).truth.text};'
        for reward, name in self.properties.rewards.items():
            items = [f"  {guard.at(OR)} : {value.number.at(OR)};" for guard, value in self._items(reward)]
            yield from ["", f'rewards "{name}"', *(items or ["  true : 0;"]), "endrewards"]

    def _declared(self, model: Description, frozen: set[str]) -> Iterator[str]:
        roots = [each.expression for each in model.measures] + [each.condition for each in model.sets]
        roots += [rule.rate for rule in model.rules]
        steps = (n for n in walk(roots) if is_stepwise(n) and not n.uses & MEASURE)
        counts = model.with_sources(model.shaping | parameters_in(steps))
        for parameter in sorted(model.parameters, key=lambda each: each.rank):
            name, is_list = parameter.name, isinstance(parameter.value, tuple)
            if name in frozen:
                exact = parameter.value if isinstance(parameter.value, tuple) else [parameter.value]
                values = ", ".join(str(each) if math.isinf(to_float(each)) else literal(each).text for each in exact)
                yield f"// {ascii_text(name)} = {values} is built in."
                continue
            for index, (definition, place) in enumerate(zip(parameter.definition, parameter.places, strict=True), 1):
                is_whole = (name in counts or bool(parameter.names)) and isinstance(constant_value(definition), int)
                value = self.writer.whole(definition) if is_whole else self.writer.term(definition)
                value = value.truth if parameter.names == TRUTH_NAMES else value.number
                own = self._names.new("_".join(map(str, (name, *place)))) if is_list else self._own[name]
                term = Term(own, value.type if is_whole else "double")
                self._constants[name, index if is_list else None] = term
                yield f"const {term.type} {own} = {value.text};{remark(parameter.description)}"

    def _each_command(self) -> Iterator[tuple[Rule, Term, Term, list[Term]]]:
        """A guard, a rate and the new values for each outcome."""
        for rule in self._model.rules:
            for outcome in rule.outcomes:
                flow = Operation(rule.span, "*", (rule.rate, outcome.probability)) if outcome.probability else rule.rate
                guard, rate = self.writer.term(rule.condition).truth, self.writer.term(flow).number
                if guard.text != "false" and rate.text != "0":
                    if not _is_positive(flow):  # Where the rate is 0, the changes need make no sense.
                        rate = self._named(rate, f"{rule.family}_rate")
                        guard = connected("and", [guard, comparison(">", rate, literal(0))])
                    yield rule, guard, rate, self._after(outcome)

    def _named(self, rate: Term, name: str) -> Term:
        if len(rate.text) <= _LONG_RATE:
            return rate
        if rate.text not in self._formulas:
            self._formulas[rate.text] = self._names.new(name)
        return Term(self._formulas[rate.text], rate.type)

    def _after(self, outcome: Outcome) -> list[Term]:
        writer, values = self.writer, list(self.writer.variables)
        for target, value, _ in outcome.assignments:
            for index, place in enumerate(target.items if isinstance(target, Element) else [target], 1):
                assert isinstance(place, Variable)
                new = writer.term(value).truth if values[place.slot].type == "bool" else writer.whole(value).number
                if isinstance(target, Element):
                    new = choice(comparison("=", writer.whole(target.index), literal(index)), new, values[place.slot])
                values[place.slot] = new
        later = writer.after(list(values))
        for slot, condition in self._model.resets.items():
            if later.term(condition) != writer.term(condition):
                values[slot] = choice(later.term(condition), values[slot], literal(0))
        return values

    def _items(self, reward: RewardStructure) -> Iterator[tuple[Term, Term]]:
        kind, subject, _ = reward
        if not (formula := self._graph.reward(subject)):
            raise UntranslatableError(f"the formula of `{subject.span.text}` would be too long")
        term = self.writer.term(formula)
        if kind is Reward.EXITS:
            for _, guard, rate, after in self._commands:
                if (later := self.writer.after(after).term(subject)) != term:
                    yield connected("and", [guard, term, negation(later)]), rate
        elif kind is Reward.VALUE:
            yield Term("true", "bool"), term
        else:
            yield term.truth if kind is Reward.INSIDE else negation(term), literal(1)


def _is_positive(rate: Expression) -> bool:
    try:
        return not rate.uses and constant_value(rate) > 0
    except ModelError:
        return False
