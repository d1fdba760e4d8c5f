"""A model whose laws are replaced by ordinary rules over a phase component."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import count

from statemodel.arrays import Floats
from statemodel.diagnostics import command, error
from statemodel.engines.phase_type.fitting import Fit, fit, phase_count
from statemodel.model import numbers
from statemodel.model.description import Assignment, Clock, Copies, Description, Outcome, Rule
from statemodel.model.distributions import Law
from statemodel.model.expressions import Constant, Element, Expression, Operation, Variable

_WIDEST = 1e4  # Of the squared coefficient of variation. A wider law has its mean in a tail that no fit reaches.
_NO_RATE = 1e-200  # A smaller rate is only the rounding of a fit.


def levels(model: Description) -> Iterator[int]:
    """Those that all the fitted laws have."""
    clocks = {rule.clock.law: rule.clock for rule in model.timer_rules if rule.clock}
    for law, clock in clocks.items():
        if not law.moments()[1] < _WIDEST:
            message = f"this law's deviation is over {_WIDEST**0.5:.0f} times its mean, which phases cannot follow"
            raise error(message, clock.span, f"use {command('simulate')}")
    for level in count():
        if (level and not clocks) or not all(phase_count(law, level) for law in clocks):
            return
        yield level


def _asked_level(model: Description) -> int:
    """The first with the phases that the user asked for, or else the last there is."""
    laws, level = model.fitted_laws, 0
    for level in levels(model):
        if all((phase_count(law, level) or 0) >= (model.phases or 0) for law in laws):
            break
    return level


def expanded(model: Description, fitter: Callable[[Law], Fit] | None = None) -> Description:
    """By default with the first fits that have the phases that the user asked for."""
    if not any(rule.clock for rule in model.rules):
        return model
    fitter = fitter or partial(fit, level=_asked_level(model))
    components, rules, fits = list(model.components), list[Rule](), {law: fitter(law) for law in model.fitted_laws}
    for rule in model.rules:
        if not (clock := rule.clock):
            rules.append(rule)
            continue
        size, advance, end = _fitted(clock, fits[clock.law]) if clock.law in fits else _erlang(clock)
        components[clock.slot] = components[clock.slot]._replace(high=size - 1)
        span, phase = clock.span, Variable(clock.span, clock.slot)
        restart = Assignment(phase, Constant(span, 0), span)
        outcomes = tuple(each._replace(assignments=(*each.assignments, restart)) for each in rule.outcomes)
        rules.append(rule._replace(rate=end, outcomes=outcomes))
        if size > 1:
            step = Outcome(None, (Assignment(phase, Operation(span, "+", (phase, Constant(span, 1))), span),), span)
            rules.append(rule._replace(kind="tick", rate=advance, outcomes=(step,), total_probability=None))
    return replace(model, components=tuple(components), rules=tuple(rules))


def folded(model: Description) -> Description:
    """The same states and transitions without the phases. A law stands as its own rate, with the value 1 / mean."""
    size = model.first_phase

    def is_kept(assignment: Assignment) -> bool:
        """A model that stops at its failure clears its clocks."""
        return not (isinstance(assignment.target, Variable) and assignment.target.slot >= size)

    def plain(rule: Rule) -> Rule:
        outcomes = (each._replace(assignments=tuple(filter(is_kept, each.assignments))) for each in rule.outcomes)
        rule = rule._replace(outcomes=tuple(outcomes))
        if not rule.clock:
            return rule
        rate = Constant(rule.clock.span, numbers.tidy(1 / Fraction(rule.clock.law.moments()[0])), rule.clock.span.text)
        return rule._replace(rate=rate, clock=None)

    copies = (Copies(name, tuple(tuple(s for s in copy if s < size) for copy in slots)) for name, slots in model.copies)
    kept = tuple(each for each in copies if each.slots[0])
    return replace(model, components=model.components[:size], rules=tuple(map(plain, model.rules)), copies=kept)


def phase_counts(model: Description) -> dict[str, int]:
    """Of each law in an expanded model. Copies of one rule are named once."""
    written: dict[Hashable, tuple[int, str, str]] = {}
    for rule in model.rules:
        if clock := rule.clock:  # A law that came from no text has an empty span.
            key = clock.span if clock.span.text else clock.slot
            written.setdefault(key, (clock.slot, rule.event, clock.span.text or clock.law.name))
    return {f"{event}: {text}": model.components[slot].size for slot, event, text in sorted(written.values())}


def _erlang(clock: Clock) -> tuple[int, Expression, Expression]:
    span, size = clock.span, clock.law.exact_phases or 1
    rate = Operation(span, "*", (Constant(span, size), Operation(span, "inv", (clock.arguments[1],))))
    is_last, zero = Operation(span, "=", (Variable(span, clock.slot), Constant(span, size - 1))), Constant(span, 0)
    return size, Operation(span, "if", (is_last, zero, rate)), Operation(span, "if", (is_last, rate, zero))


def _fitted(clock: Clock, found: Fit) -> tuple[int, Expression, Expression]:
    span, phase = clock.span, Variable(clock.span, clock.slot)

    def by_phase(rates: Floats) -> Expression:
        """Equal rates at the start, which is all but two of a narrow law's, share one entry."""
        shared = max(0, int((rates != rates[0]).argmax()) - 1)
        items = tuple(
            Constant(span, numbers.tidy(Fraction(rate if rate > _NO_RATE else 0))) for rate in rates[shared:].tolist()
        )
        index = Operation(span, "+", (phase, Constant(span, 1 - shared)))
        return Element(span, "phases", Operation(span, "max", (index, Constant(span, 1))), items)

    return len(found.exits), by_phase(found.advances), by_phase(found.exits)
