"""PRISM's modules after renaming, their variables, and the initial state."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from statemodel import limits
from statemodel.diagnostics import Diagnostic, Span, error, suggestion, warning
from statemodel.frontends.language.tokens import Word
from statemodel.frontends.prism.expressions import Expressions
from statemodel.frontends.prism.intervals import EITHER, Intervals
from statemodel.frontends.prism.syntax import Command, Formula, Item, Module, Renamed, Start, Variable
from statemodel.model.description import TRUTH_NAMES, Component
from statemodel.model.evaluation import Evaluators, State
from statemodel.model.expressions import Expression, Operation, walk
from statemodel.model.expressions import Variable as Slot

_SEARCHED_TERMS = 300_000  # About a second's work, beyond what a block that spells out its state needs.
_HALVINGS = 110  # Both halves, for each bit of the widest range.
_SPELL_IT_OUT = "give each variable one value, as in `init x=0 & !b endinit`"

_Box = dict[int, tuple[int, int]]


class Instance(NamedTuple):
    """The variables have their new names. Everything else is still to be read through `renaming`."""

    name: Word
    variables: tuple[Variable, ...]
    commands: tuple[Command, ...]
    renaming: Mapping[str, str]


def instances(items: Sequence[Item]) -> list[Instance]:
    written: dict[str, Module | Renamed] = {}
    for item in (each for each in items if isinstance(each, Module | Renamed)):
        if (first := written.setdefault(item.name.text, item)) is not item:
            message = f"the module `{item.name.text}` is declared twice; the first is on line {first.name.span.line}"
            raise error(message, item.name.span)
    formulas = {item.name.text for item in items if isinstance(item, Formula)}
    return [_instance(module, written, formulas) for module in written.values()]


def _instance(module: Module | Renamed, written: Mapping[str, Module | Renamed], formulas: set[str]) -> Instance:
    steps: list[Renamed] = []
    while isinstance(module, Renamed):
        steps.append(module)
        _, name, span = module.original
        if name not in written:
            raise error(f"there is no module `{name}`", span, suggestion(name, written))
        if len(steps) > min(len(written), limits.NESTING):
            raise error(f"`{module.name.text}` is a renaming of itself, or of too long a chain", module.name.span)
        module = written[name]
    found = Instance(module.name, module.variables, module.commands, {})
    for step in reversed(steps):
        new: dict[str, Word] = {}
        for old, word in step.pairs:
            if new.setdefault(old.text, word) is not word:
                raise error(f"`{old.text}` is renamed twice", old.span)
            if formula := next((each for each in (old, word) if each.text in formulas), None):
                remedy = "formulas are put in first, so rename the names inside it"
                raise error(f"the formula `{formula.text}` cannot take part in a renaming", formula.span, remedy)
        if kept := [each.name.text for each in found.variables if each.name.text not in new]:
            raise error(f"`{step.name.text}` must rename the variable `{kept[0]}`", step.name.span)
        texts = {old: word.text for old, word in new.items()}
        renaming = texts | {old: texts.get(middle, middle) for old, middle in found.renaming.items()}
        variables = tuple(each._replace(name=new[each.name.text]) for each in found.variables)
        found = Instance(step.name, variables, found.commands, renaming)
    return found


def idle_renamings(items: Sequence[Item], known: Collection[str]) -> Iterator[Diagnostic]:
    """PRISM passes over these, which leaves the copy with a rate or an action that was meant to be replaced."""
    for old, _ in (pair for item in items if isinstance(item, Renamed) for pair in item.pairs):
        if old.text not in known:
            yield warning(f"there is no `{old.text}` to rename", old.span, suggestion(old.text, known))


def component_of(variable: Variable, expressions: Expressions) -> Component:
    (_, name, span), low, high = variable.name, 0, 1
    if variable.range:
        low, high = (expressions.integer(end, False, "the end of a range") for end in variable.range.children)
        if max(abs(low), abs(high)) > limits.COMPONENT_VALUE:
            raise error(f"a variable's values must lie within ±{limits.COMPONENT_VALUE:.0e}", variable.range.span)
        if low > high:
            raise error(f"the range {low}..{high} is empty", variable.range.span)
    written = variable.initial
    initial = expressions.integer(written, not variable.range, "an initial value") if written else low
    if written and not low <= initial <= high:
        raise error(f"`{name}` starts at {initial}, outside {low}..{high}", written.span)
    return Component(name, low, high, initial, () if variable.range else TRUTH_NAMES, "", span)


def initial_block(items: Sequence[Item], variables: Iterable[Variable]) -> Start | None:
    blocks = [item for item in items if isinstance(item, Start)]
    if len(blocks) > 1:
        raise error("a model can have only one `init … endinit` block", blocks[1].span, "join them with `&`")
    if blocks and (own := next((each.initial for each in variables if each.initial), None)):
        raise error("with an `init … endinit` block, a variable cannot have its own initial value", own.span)
    return blocks[0] if blocks else None


def only_state(condition: Expression, components: Sequence[Component], span: Span) -> State:
    """The one state that an `init … endinit` block allows, found by halving the variables' ranges."""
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
    terms = [(term, [each.slot for each in walk([term]) if isinstance(each, Slot)]) for term in _terms(condition)]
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
