"""The state model of a voted group of IEC 61508: like channels, of which M out of N must work.

It counts the channels in each kind of fault. Those that are tested at different times are counted apart.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from statemodel.diagnostics import Span
from statemodel.model import numbers
from statemodel.model.builder import ModelBuilder, Operand
from statemodel.model.description import Assignment, Calendar, Description, Outcome, Rule
from statemodel.model.expressions import Constant, Expression, Variable
from statemodel.model.safety import DETECTED_FAILURE, Design
from statemodel.model.units import Unit


class _Counts(NamedTuple):
    """Of the channels that are tested together."""

    size: int
    first_test: Fraction
    working: Expression
    detected: Variable
    undetected: Variable  # Until the next test.
    in_repair: Variable
    missed: Variable  # By the tests, and so failed until the overhaul.


def group_model(design: Design, name: str, time_unit: Unit, span: Span) -> tuple[Description, Expression]:
    """With the condition that the group works."""
    group = _Group(design, name, time_unit, span)
    group.add_detected_failures()
    group.add_undetected_failures()
    group.add_missed_failures()
    group.add_tests()
    working = group.sum(*(each.working for each in group.counts))
    return group.model.build(), group.model.operation(">=", working, design.needed)


class _Group:
    def __init__(self, design: Design, name: str, time_unit: Unit, span: Span) -> None:
        self._design, self.model = design, ModelBuilder(name, time_unit)
        self.model.span = span
        sizes = Counter(design.first_tests)
        self.counts = [
            self._counted(size, first, f"[{number}]" if len(sizes) > 1 else "")
            for number, (first, size) in enumerate(sizes.items(), 1)
        ]

    def sum(self, *terms: Operand) -> Expression:
        return self.model.operation("+", *terms)

    def add_detected_failures(self) -> None:
        design = self._design
        if not design.restoration_time:
            return
        rate, beta = design.rate * design.diagnostic_coverage, design.beta_detected
        for each in self.counts:
            self._add_move(DETECTED_FAILURE, each.working, each.detected, (1 - beta) * rate)
            if rate:
                self._add_move("restoration", each.detected, None, 1 / design.restoration_time)
        struck = {each.detected: self.sum(each.detected, each.working) for each in self.counts}
        self._add_common_cause(DETECTED_FAILURE, struck, beta * rate)

    def add_undetected_failures(self) -> None:
        design = self._design
        rate = design.rate * (1 - design.diagnostic_coverage) * design.test_coverage
        for each in self.counts:
            self._add_move("undetected failure", each.working, each.undetected, (1 - design.beta) * rate)
        struck = {each.undetected: self.sum(each.undetected, each.working) for each in self.counts}
        self._add_common_cause("undetected failure", struck, design.beta * rate)

    def add_missed_failures(self) -> None:
        """They also strike a channel that has another fault, and outlast its repair."""
        design, struck = self._design, dict[Variable, Operand]()
        rate = design.rate * (1 - design.diagnostic_coverage) * (1 - design.test_coverage)
        for each in self.counts:
            for source in (each.working, each.detected, each.undetected, each.in_repair):
                self._add_move("failure that tests miss", source, each.missed, (1 - design.beta) * rate)
            struck |= {each.detected: 0, each.undetected: 0, each.in_repair: 0, each.missed: each.size}
        self._add_common_cause("failure that tests miss", struck, design.beta * rate)

    def add_tests(self) -> None:
        design = self._design
        for each in self.counts:
            for calendar in _test_calendars(each.first_test, design.interval, design.overhaul):
                self._add_inspection("test", calendar, each, [each.undetected])
            if design.overhaul:
                calendar = Calendar(design.overhaul, design.overhaul)
                self._add_inspection("overhaul", calendar, each, [each.undetected, each.missed])
            if design.repair_time:
                self._add_move("repair", each.in_repair, None, 1 / design.repair_time)

    def _counted(self, size: int, first_test: Fraction, index: str) -> _Counts:
        model = self.model
        faults = [model.component(name + index, range(size + 1), 0) for name in _Counts._fields[3:]]
        return _Counts(size, first_test, self.sum(size, model.operation("neg", self.sum(*faults))), *faults)

    def _add_move(self, event: str, source: Expression, target: Variable | None, rate: Fraction) -> None:
        """Each channel in the source moves at this rate. Those that work are the rest, and have no component."""
        model, changes = self.model, dict[Variable, Operand]()
        if isinstance(source, Variable):
            changes[source] = self.sum(source, -1)
        if target:
            changes[target] = self.sum(target, 1)
        if rate:
            total = model.operation("*", source, numbers.tidy(rate))
            model.rule(event, model.operation(">", source, 0), changes, rate=total)

    def _add_common_cause(self, event: str, changes: Mapping[Variable, Operand], rate: Fraction) -> None:
        if rate:
            self.model.rule(event, Constant(self.model.span, 1), changes, rate=numbers.tidy(rate))

    def _add_inspection(self, event: str, calendar: Calendar, counts: _Counts, found: Sequence[Variable]) -> None:
        model, span = self.model, self.model.span
        changes = [Assignment(each, Constant(span, 0), span) for each in found]
        if self._design.repair_time:
            changes.append(Assignment(counts.in_repair, self.sum(counts.in_repair, *found), span))
        condition, outcome = model.operation(">", self.sum(*found), 0), Outcome(None, tuple(changes), span)
        rule = Rule(event, (), condition, Constant(span, 1), None, (outcome,), None, span, "calendar")
        # Any order gives the same, so none needs to be checked against another.
        model.add_rule(rule._replace(calendar=calendar, priority=len(model.rules)))


def _test_calendars(first: Fraction, interval: Fraction, overhaul: Fraction | None) -> list[Calendar]:
    """The tests start afresh at each overhaul, so that the two have a common period whatever their intervals are."""
    if not (overhaul and overhaul % interval):
        return [Calendar(first, interval)]
    return [Calendar(first + n * interval, overhaul) for n in range((overhaul - first) // interval + 1)]
