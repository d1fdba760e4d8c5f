"""The one state that an `init … endinit` block allows, found by halving the variables' ranges."""

from collections.abc import Iterator, Sequence
from itertools import islice

from statemodel.diagnostics import Span, error
from statemodel.frontends.prism.intervals import EITHER, Intervals
from statemodel.model.description import Component
from statemodel.model.evaluation import Evaluators, State
from statemodel.model.expressions import Expression, Operation, Variable, walk

_SEARCHED_TERMS = 300_000  # About a second's work, beyond what a block that spells out its state needs.
_HALVINGS = 110  # Both halves, for each bit of the widest range.
_SPELL_IT_OUT = "give each variable one value, as in `init x=0 & !b endinit`"

_Box = dict[int, tuple[int, int]]


def only_state(condition: Expression, components: Sequence[Component], span: Span) -> State:
    boxes = list(islice(_boxes(condition, components, span), 2))
    if not boxes:
        raise error("no state meets this `init … endinit` block", span)
    lowest, highest = ([ends[side] for ends in boxes[side].values()] for side in (0, -1))
    for component, one, other in zip(components, lowest, highest, strict=True):
        if one != other:
            remedy = f"`{component.name}` can be {component.text(one)} or {component.text(other)}; {_SPELL_IT_OUT}"
            raise error("several initial states (`init … endinit`) are not supported", span, remedy)
    return tuple(lowest)


def _boxes(condition: Expression, components: Sequence[Component], span: Span) -> Iterator[_Box]:
    """Disjoint sets of states in which the condition holds throughout."""
    terms = [(term, [each.slot for each in walk([term]) if isinstance(each, Variable)]) for term in _terms(condition)]
    terms.sort(key=lambda pair: len(pair[1]))
    box: _Box = {slot: (each.low, each.high) for slot, each in enumerate(components)}
    evaluators, work_left = Evaluators(), _SEARCHED_TERMS + _HALVINGS * condition.size
    undoing: list[_Box] = []
    # Each choice has the number of terms that hold, the number of choices above it, and the range that it narrows.
    choices: list[tuple[int, int, _Box]] = [(0, 0, {})]
    while choices:
        holding, depth, narrowed = choices.pop()
        while len(undoing) > depth:
            box.update(undoing.pop())
        undoing.append({slot: box[slot] for slot in narrowed})
        box.update(narrowed)
        if holding == len(terms):
            yield dict(box)
            continue
        term, slots = terms[holding]
        if (work_left := work_left - term.size) < 0:
            raise error("it takes too long to find the states of this `init … endinit` block", span, _SPELL_IT_OUT)
        truth, slot = Intervals(box)[term] or EITHER, next((n for n in slots if box[n][0] < box[n][1]), None)
        if truth == EITHER and slot is not None:
            low, high = box[slot]
            middle = (low + high) // 2
            choices += [(holding, depth + 1, {slot: half}) for half in ((middle + 1, high), (low, middle))]
        elif evaluators[term]([low for low, _ in box.values()]) if truth == EITHER else truth[0]:
            choices.append((holding + 1, depth + 1, {}))


def _terms(condition: Expression) -> Iterator[Expression]:
    if isinstance(condition, Operation) and condition.operator == "and":
        for argument in condition.arguments:
            yield from _terms(argument)
    else:
        yield condition
