"""A block of a reliability block diagram as a model with rules, which is simulated or solved like any other."""

from collections import Counter, defaultdict
from dataclasses import replace
from fractions import Fraction
from itertools import combinations

from statemodel import limits
from statemodel.diagnostics import ModelError, command, error, option
from statemodel.model import numbers
from statemodel.model.ageing import with_time
from statemodel.model.blocks import Block, Chance, Copy, Group, Life, Network, Repairable, Standby
from statemodel.model.builder import ModelBuilder
from statemodel.model.description import (
    TRUTH_NAMES,
    Assignment,
    Calendar,
    Copies,
    Description,
    Markov,
    Outcome,
    Rule,
)
from statemodel.model.distributions import Law
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import Constant, Element, Expression, Operation, Substitution, Time, Variable
from statemodel.model.numbers import Number
from statemodel.model.units import Unit

# The values of a `constant` block. It counts as working until it is tried, so no structure fails before its time.
_CHANCE_NAMES = ("untried", "works", "failed")
_WORKS, _FAILED = _CHANCE_NAMES.index("works"), _CHANCE_NAMES.index("failed")
_DEEPEST = 250  # Of a block's condition. Python's stack must hold three frames for each level.


def as_rules(block: Block, time_unit: Unit, is_simulated: bool = True) -> Description:
    """The model's one set, `up`, holds the states in which the block works."""
    translation = _Translation(block, time_unit, is_simulated)
    translation.model.state_set("up", translation.up(block))
    model = translation.model.build()
    slots = {(each.name, each.is_phase): slot for slot, each in enumerate(model.components)}
    copies = (
        Copies(array, tuple(tuple(slots[each] for each in copy) for copy in own))
        for array, own in translation.copies.items()
    )
    return replace(model, copies=tuple(copies))


class _Translation:
    """Each method adds a block's components and rules, and gives the condition that the block works."""

    def __init__(self, root: Block, time_unit: Unit, is_simulated: bool) -> None:
        self._is_simulated, self._most = (
            is_simulated,
            limits.SIMULATED_ELEMENTS if is_simulated else limits.COMPONENTS - 1,
        )
        self._root, self.model = root, ModelBuilder(f"`{root.label}`", time_unit)
        self.model.span = root.span
        # Each copy's components, by name and by whether they are phases, since those have no slots until the end.
        self.copies: dict[str, list[list[tuple[str, bool]]]] = {}
        # A block is one thing wherever it stands, except that each copy has its own of everything in it.
        self._shared: dict[Block, Expression] = {}
        self._prefix, self._names = "", Counter[str]()

    def up(self, block: Block, name: str = "") -> Expression:
        if block not in self._shared:
            self._shared[block] = self._added(block, name or self._new_name(block))
            if len(self.model.components) > self._most:
                raise self._too_large(f"it has more than {self._most:,} elements")
            if self._shared[block].depth > _DEEPEST:
                raise self._too_large("it has too many levels, or a network with too many nodes")
        return self._shared[block]

    def _new_name(self, block: Block) -> str:
        self._names[name := self._prefix + block.label] += 1
        return name if self._names[name] == 1 else f"{name} #{self._names[name]}"

    def _added(self, block: Block, name: str) -> Expression:
        match block:
            case Life():
                works = self.model.component(name, TRUTH_NAMES, "true", block.span)
                self.model.rule(f"{name}.failure", works, {works: "false"}, after=block.law, span=block.span)
                return works
            case Chance():
                return self._chance(block, name)
            case Copy():
                return self._copy(block, name)
            case Group() if block.needed == len(block.members):
                return self.model.operation("and", *map(self.up, block.members))
            case Group():
                working = self.model.operation("+", *map(self.up, block.members))
                return self.model.operation(">=", working, block.needed)
            case Network():
                return self._network(block)
            case Standby():
                return self._standby(block, name)
            case Repairable():
                return self._repairable(block, name)
            case Markov():
                return self._state_model(block, name)
        raise error(f"`{block.label}` is a kind of block that has no rules", block.span)

    def _chance(self, block: Chance, name: str) -> Expression:
        model, span, chance = self.model, block.span, constant_value(block.arguments[0])
        state = model.component(name, _CHANCE_NAMES, "untried", span)
        outcomes = [
            Outcome(Constant(span, share), (Assignment(state, Constant(span, value), span),), span)
            for value, share in ((_WORKS, chance), (_FAILED, numbers.subtract(1, chance)))
        ]
        self._add_immediate(f"{name}.demand", model.equals(state, "untried"), outcomes)
        return model.operation("!=", state, _FAILED)

    def _copy(self, block: Copy, name: str) -> Expression:
        outer = self._shared, self._prefix
        self._shared, self._prefix = {}, f"{name}."
        up = self.up(block.members[0], name)
        self._shared, self._prefix = outer
        return up

    def _network(self, block: Network) -> Expression:
        """The inner nodes are taken out one by one. Each leaves a link between every two of its neighbours."""
        links: defaultdict[str, dict[str, Expression]] = defaultdict(dict)

        def join(a: str, b: str, works: Expression) -> None:
            links[a][b] = links[b][a] = self.model.operation("or", links[a][b], works) if b in links[a] else works

        def cost(node: str) -> tuple[int, int]:
            return len(links[node]), max((each.depth for each in links[node].values()), default=0)

        for member, (a, b) in zip(block.members, block.ends, strict=True):
            if a != b:
                join(a, b, self.up(member))
        while inner := [node for node in links if node not in block.terminals]:
            neighbours = links.pop(node := min(inner, key=cost))
            for each in neighbours:
                del links[each][node]
            for a, b in combinations(neighbours, 2):
                join(a, b, self.model.operation("and", neighbours[a], neighbours[b]))
        source, target = block.terminals
        return links[source][target]

    def _standby(self, block: Standby, name: str) -> Expression:
        model, span, count = self.model, block.span, len(block.members)
        in_use = model.component(f"{name}.in_use", range(1, count + 2), 1, span)  # Past the last when none is left.
        for number, member in enumerate(block.members, 1):
            first_rule, has_turn = len(model.rules), model.equals(in_use, number)
            onward = Outcome(None, (Assignment(in_use, Constant(span, number + 1), span),), span)
            self._add_immediate(f"{name}.switchover", model.operation("not", self.up(member)), [onward])
            self._only_while(has_turn, first_rule)
        return model.operation("<=", in_use, count)

    def _repairable(self, block: Repairable, name: str) -> Expression:
        """All of it stands still during a repair, and is new afterwards."""
        model, span = self.model, block.span
        first_slot, first_rule = len(model.components), len(model.rules)
        up = self.up(block.members[0], name)
        self._only_while(up, first_rule)
        new = {
            Variable(span, slot): model.components[slot].initial for slot in range(first_slot, len(model.components))
        }
        model.rule(f"{name}.repair", model.operation("not", up), new, after=block.repair.law, span=span)
        # Fixed times that end together fire in the order of the rules. A repair that ends just as another element
        # fails has to come first, or there would be an outage of no length.
        model.rules.insert(0, model.rules.pop())
        return up

    def _state_model(self, block: Markov, name: str) -> Expression:
        """Its components come after those so far, and its times are converted."""
        model, inner, offset = self.model, block.model, len(self.model.components)
        for component in (each for each in inner.components if not each.is_phase):
            model.add_component(component._replace(name=f"{name}.{component.name}"))
        for array, slots in inner.copies:
            own = ([inner.components[slot] for slot in copy] for copy in slots)
            self.copies[f"{name}.{array}"] = [[(f"{name}.{c.name}", c.is_phase) for c in copy] for copy in own]
        moved = Substitution(lambda variable: Variable(variable.span, offset + variable.slot))
        # Its calendar rules tie with no other block's, whose order would be checked in vain.
        priorities = sorted({rule.priority for rule in inner.rules})
        ranks = {priority: len(model.rules) + rank for rank, priority in enumerate(priorities)}
        for rule in inner.rules:
            priority = ranks[rule.priority] if rule.calendar else rule.priority
            renamed = _moved(rule, moved)._replace(family=f"{name}.{rule.family}", priority=priority)
            model.add_rule(_slowed(renamed, inner.time_unit.size / model.time_unit.size))
        return moved[block.up]

    def _add_immediate(self, event: str, condition: Expression, outcomes: list[Outcome]) -> None:
        span = outcomes[0].span
        weight = Constant(span, 1)
        self.model.add_rule(Rule(event, (), condition, weight, None, tuple(outcomes), None, span, "immediate"))

    def _only_while(self, condition: Expression, first_rule: int) -> None:
        """Restrict the rules from this one on."""
        self.model.rules[first_rule:] = [
            rule._replace(condition=self.model.operation("and", condition, rule.condition))
            for rule in self.model.rules[first_rule:]
        ]

    def _too_large(self, reason: str) -> ModelError:
        if not self._is_simulated:
            return error(f"`{self._root.label}` is too large to write as a state model: {reason}", self._root.span)
        remedy = f"use {command('solve')}, or choose the measures of smaller blocks with {option('--measure')}"
        return error(f"`{self._root.label}` is too large to simulate: {reason}", self._root.span, remedy)


def _moved(rule: Rule, moved: Substitution) -> Rule:
    def assignment(old: Assignment) -> Assignment:
        target = moved[old.target]
        assert isinstance(target, Variable | Element)
        return Assignment(target, moved[old.value], old.span)

    outcomes = (
        Outcome(each.probability and moved[each.probability], tuple(map(assignment, each.assignments)), each.span)
        for each in rule.outcomes
    )
    return rule._replace(
        condition=moved[rule.condition],
        rate=moved[rule.rate],
        mean_time=rule.mean_time and moved[rule.mean_time],
        outcomes=tuple(outcomes),
        total_probability=rule.total_probability and moved[rule.total_probability],
    )


def _slowed(rule: Rule, factor: Fraction) -> Rule:
    """With all its times multiplied by the factor."""

    def scaled(value: Number, power: int) -> Number:
        return numbers.multiply(value, numbers.tidy(factor**power))

    def product(amount: Expression, power: int) -> Expression:
        return Operation(amount.span, "*", (amount, Constant(amount.span, scaled(1, power))))

    if factor == 1 or rule.kind == "immediate":
        return rule
    if rule.calendar:
        first, period = rule.calendar
        return rule._replace(calendar=Calendar(first * factor, period and period * factor))
    if clock := rule.clock:
        powers = clock.law.family.arguments.values()
        law = Law(clock.law.name, tuple(map(scaled, clock.law.values, powers)))
        return rule._replace(clock=clock._replace(law=law, arguments=tuple(map(product, clock.arguments, powers))))
    rate = with_time(rule.rate, product(Time(rule.span), -1))
    return rule._replace(rate=product(rate, -1), mean_time=rule.mean_time and product(rule.mean_time, 1))
