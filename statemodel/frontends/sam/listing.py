"""A `.sam` file's rules and definitions in its author's words, for a report."""

from collections.abc import Iterator, Sequence

from statemodel.frontends.language.syntax import (
    Chance,
    Declaration,
    Definition,
    EventDeclaration,
    Firing,
    Loop,
    Node,
    PartDeclaration,
    RuleGroup,
    UseDeclaration,
)
from statemodel.frontends.specification import ListedName, ListedRule, Listing

_KINDS = {"let": "formula", "states": "set", "block": "block", "measure": "measure"}


def listing_of(declarations: Sequence[Declaration]) -> Listing:
    rules, names = list[ListedRule](), list[ListedName]()
    for prefix, each in _members(declarations, _used_parts(declarations), ""):
        if isinstance(each, EventDeclaration):
            name = prefix + each.name.text + (f"[{_loops(each.loops)}]" if each.loops else "")
            first, *others = _rules(name, each.rule, ())
            rules += [first._replace(description=each.description), *others]
        elif isinstance(each, UseDeclaration):
            name = prefix + each.name.text + (f"[{each.length.one_line}]" if each.length else "")
            arguments = f"({', '.join(node.one_line for node in each.arguments)})" if each.arguments else ""
            names.append(ListedName(name, "use of a part", each.part.text + arguments))
        elif isinstance(each, Definition) and (kind := _KINDS.get(each.keyword)):
            names.append(ListedName(prefix + each.name.text, kind, each.value.one_line, each.description))
    return Listing(rules, names)


def _used_parts(declarations: Sequence[Declaration]) -> set[str]:
    """An imported file may hold many others, and their events are not the model's."""
    used: set[str] = set()
    while True:
        found = {each.part.text for _, each in _members(declarations, used, "") if isinstance(each, UseDeclaration)}
        if found == used:
            return used
        used = found


def _members(declarations: Sequence[Declaration], parts: set[str], prefix: str) -> Iterator[tuple[str, Declaration]]:
    """The declarations, with those inside the given parts, each after the prefix of its name."""
    for each in declarations:
        if not isinstance(each, PartDeclaration):
            yield prefix, each
        elif each.name.text in parts:
            yield from _members(each.members, parts, f"{prefix}{each.name.text}.")


def _rules(event: str, rule: Firing | RuleGroup, guards: tuple[Node, ...]) -> Iterator[ListedRule]:
    guards += (rule.guard,) if rule.guard else ()
    if isinstance(rule, RuleGroup):
        for inner in rule.rules:
            yield from _rules(event, inner, guards)
        return
    conditions = []
    for guard in guards:
        is_loose = len(guards) > 1 and (guard.kind == "if" or guard.text.lower() == "or")
        conditions.append(f"({guard.one_line})" if is_loose else guard.one_line)
    timing = " ".join(f"{word} {value.one_line}" if value else word for word, value in rule.clauses.items())
    outcomes = [_outcome(chance, len(rule.chances) > 1) for chance in rule.chances]
    yield ListedRule(event, " and ".join(conditions), timing.removeprefix("rate "), outcomes)


def _outcome(chance: Chance, has_others: bool) -> tuple[str, str]:
    changes = "; ".join(
        f"{target.one_line} := {value.one_line}" + (f" for {_loops(loops)}" if loops else "")
        for target, value, loops in chance.changes
    )
    if chance.probability:
        return f"with {chance.probability.one_line}", changes
    return "otherwise" if has_others else "", changes


def _loops(loops: Sequence[Loop]) -> str:
    return ", ".join(f"{variable.text} in {over.one_line}" for variable, over in loops)
