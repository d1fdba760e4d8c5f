"""Calls that make blocks: laws, structures, state models and parts lists."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import TypeVar

from statemodel import limits
from statemodel.diagnostics import ModelError, Span, error, noted, parameter_hint, suggestion, warning
from statemodel.frontends.language import lint, syntax, types
from statemodel.frontends.language.resolver import Resolver
from statemodel.frontends.language.scope import FileKey
from statemodel.frontends.language.syntax import Node, arguments_of, keyword_argument, loops_of, misused
from statemodel.frontends.language.timings import constant_amount, written_law
from statemodel.frontends.language.types import Typed, Value, items_of, leaves_of, operation
from statemodel.frontends.language.voted_groups import GROUP_FORMS, voted_group
from statemodel.model import numbers
from statemodel.model.blocks import Block, Chance, Copy, Group, Life, Network, Repairable, Standby, blocks_in
from statemodel.model.description import Description, Markov
from statemodel.model.distributions import LAWS, Law
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import STATE, TIME, Constant, Expression, parameters_in
from statemodel.model.units import HOUR, PERCENT, Unit

FORMS = {
    "series": "series(a, b, …)",
    "parallel": "parallel(a, b, …)",
    "k_of_n": "k_of_n(2, a, b, c)",
    "standby": "standby(main, spare, …)",
    "network": 'network("in", "out", link("in", "x", a), link("x", "out", b), …)',
    "link": 'link("from", "to", BLOCK)',
    "copies": "copies(3, BLOCK)",
    "repairable": "repairable(LIFE, MEAN_REPAIR_TIME) or repairable(LIFE, LAW)",
    "constant": "constant(0.999)",
    "markov": 'markov("file.sam", up, NAME = VALUE, …)',
    "parts": 'parts("list.csv") or parts("list.csv", environment = 2.5)',
    **GROUP_FORMS,
}
_ARITIES = {"constant": (1, 1), "copies": (2, 2), "repairable": (2, 2), "link": (3, 3), "parts": (1, 2)}
_ARITIES |= {"markov": (2, limits.COMPONENTS)}
_LONGEST_LABEL = 48  # Of a block without a name, which is shown as it is written.
_LABEL_SOURCE = 300  # Characters that are looked at for it: a network may be pages long.

_File = TypeVar("_File")


def resolve_block(resolver: Resolver, call: Node) -> Value:
    function = call.text.lower()
    if function in _ARITIES:
        _check_arity(call)
    if function == "copies":
        return _copies(resolver, call)
    block = _block(resolver, function, call)
    block.written = block.written or _written(resolver, call)
    return Typed(types.checked(block))


def named(value: Value, name: str, written: Node) -> Value:
    """The value of a `block` declaration. A block keeps the first name that it is given."""
    for number, item in enumerate(items_of(value), 1):
        block = _required(item, written)
        block.name = block.name or (f"{name}[{number}]" if isinstance(value, list) else name)
        check_independence(block)
    return value


def _block(resolver: Resolver, function: str, call: Node) -> Block:
    span, nodes = call.span, call.children
    if function in LAWS:
        law, arguments = written_law(resolver, call)
        return Life(span, (), arguments, law)
    match function:
        case "constant":
            chance, value = constant_amount(resolver, nodes[0], 0, "a probability", may_be_zero=True)
            if value > 1:
                remedy = f"for a percentage write `{numbers.show(value)} %`"
                raise error(f"the probability is {numbers.show(value)}, outside 0..1", nodes[0].span, remedy)
            return Chance(span, (), (chance,))
        case "repairable":
            life = _without_repair(_single(resolver, nodes[0]), function)
            repair = _repair_time(resolver, nodes[1])
            return Repairable(span, (life,), repair.arguments, repair)
        case "standby":
            return Standby(span, tuple(_without_repair(b, function) for b in _members(resolver, call, nodes)), ())
        case "markov":
            return _markov(resolver, call)
        case "voted" | "tested":
            return voted_group(resolver, call)
        case "parts":
            return _parts(resolver, call)
        case "network":
            return _network(resolver, call)
        case "link":
            raise error("a `link` can stand only in a `network`", span, f"write `{FORMS['network']}`")
    return _group(resolver, function, call)


def _repair_time(resolver: Resolver, node: Node) -> Life:
    """A law, or the mean of an exponential one."""
    if node.kind == "call" and node.text.lower() in LAWS:
        law, arguments = written_law(resolver, node)
        if not law.values[-1]:
            raise error("at a rate of 0 nothing is repaired", node.span, "write the life alone, without `repairable`")
        return Life(node.span, (), arguments, law, written=_written(resolver, node))
    time, mean = constant_amount(resolver, node, 1, "the mean time of a repair", may_be_zero=False)
    resolver.scope.warnings += lint.doubtful_amount(resolver, node, 1)
    return Life(node.span, (), (operation("inv", [time], node.span),), Law("exponential", (numbers.invert(mean),)))


def _group(resolver: Resolver, kind: str, call: Node) -> Group:
    first, *others = call.children
    needed = resolver.integer(first, "the k of `k_of_n`") if kind == "k_of_n" and first.kind != "generator" else 0
    members = _members(resolver, call, tuple(others) if kind == "k_of_n" else call.children)
    needed = {"series": len(members), "parallel": 1}.get(kind, needed)
    if not 1 <= needed <= len(members):
        remedy = "k is the number that must work"
        raise error(f"k is {numbers.show(needed)}, but there are {len(members):,} blocks", first.span, remedy)
    _check_repeats(resolver, call, members, "for like ones write `copies(2, {})`")
    return Group(call.span, members, (), kind, needed)


def _check_repeats(resolver: Resolver, call: Node, members: Sequence[Block], remedy: str) -> None:
    """A name is easily taken for a kind of element, and not for one of them."""
    seen: dict[object, Block] = {}
    for each in members:
        key = (each.needed, frozenset(each.members)) if isinstance(each, Group) else each
        if first := seen.get(key):
            message = f"`{each.label}` is given more than once here, and is one thing each time"
            if first is not each:
                message = f"`{first.label}` and `{each.label}` are made of the same elements, and so are one thing"
            resolver.scope.warnings.append(warning(message, call.span, remedy.format(first.label)))
            return
        seen[key] = each


def _copies(resolver: Resolver, call: Node) -> list[Typed]:
    count, original = resolver.integer(call.children[0], "the number of copies"), _single(resolver, call.children[1])
    if not 0 <= count <= limits.BLOCK_COPIES:
        message = f"the number of copies is {numbers.show(count)}, outside 0..{limits.BLOCK_COPIES:,}"
        raise error(message, call.children[0].span, "a line of a parts list can count more" if count > 0 else None)
    resolver.scope.spend(count, call.span)
    copies = (Copy(call.span, (original,), (), written=f"{original.label}[{n + 1}]") for n in range(count))
    return [Typed(types.checked(copy)) for copy in copies]


def _named_file(files: Mapping[FileKey, _File], call: Node) -> _File:
    """What was read, together with the model, from the file in a call's first argument."""
    name = call.children[0]
    if (key := (name.span.source.name, _text(name, call))) not in files:
        raise error("only the model itself can name a file", name.span, "declare this there, as `block NAME = …`")
    return files[key]


def _parts(resolver: Resolver, call: Node) -> Life:
    span, scope = call.span, resolver.scope
    parts = _named_file(scope.parts_lists, call)
    if scope.time_unit != HOUR:
        lines = (line._replace(rate=numbers.multiply(line.rate, scope.time_unit.size)) for line in parts.lines)
        parts = parts._replace(lines=tuple(lines))
    scope.warnings += parts.warnings
    total: numbers.Number = 0
    for line in parts.lines:
        total = numbers.add(total, line.total)
    arguments = (Constant(span, total), Constant(span, 1))
    scope.plain_numbers.note(arguments[0], types.RATE)
    for node in call.children[1:]:
        keyword, given = keyword_argument(node) or (None, node)
        if keyword and keyword.text != "environment":
            raise error(f"`parts` has no argument `{keyword.text}`", keyword.span, f"write `{FORMS['parts']}`")
        factor = constant_amount(resolver, given, 0, "the environment's factor", may_be_zero=False)[0]
        rate = operation("*", (factor, arguments[0]), span)
        return Life(span, (), (rate, factor), Law("exponential", (constant_value(rate),)), parts)
    return Life(span, (), arguments, Law("exponential", (total,)), parts)


def _network(resolver: Resolver, call: Node) -> Network:
    if len(call.children) < 3:
        raise misused(call, FORMS["network"])
    terminals = _junction(resolver, call.children[0], call), _junction(resolver, call.children[1], call)
    members, ends, places = [], [], dict[str, Node]()
    for node in call.children[2:]:
        link, inner = node, [resolver]
        if node.kind == "generator":
            link, inner = node.children[0], list(resolver.unrolled(loops_of(node)))
        if (link.kind, link.text.lower()) != ("call", "link"):
            raise error("a network is made of links", link.span, f"write `{FORMS['link']}`")
        _check_arity(link)
        for each in inner:
            first, second = (_junction(each, end, link) for end in link.children[:2])
            if first == second:
                raise error(f"this link joins `{first}` to itself", link.span)
            places = {first: link.children[0], second: link.children[1]} | places
            ends.append((first, second))
            members.append(_single(each, link.children[2]))
    _check_junctions(resolver, call, terminals, ends, places)
    remedy = f"for like ones declare `block like = copies({len(members)}, {{}})`, and link `like[1]`, `like[2]`, …"
    _check_repeats(resolver, call, members, remedy)
    return Network(call.span, tuple(members), (), terminals, tuple(ends))


def _junction(resolver: Resolver, node: Node, link: Node) -> str:
    """A whole number stands for its digits, so that a loop can make links."""
    if node.kind == "name" and node.text not in resolver.bound and not resolver.key(node.text):
        raise error("the name of a node is text in quotes", node.span, f'write `"{node.text}"`')
    return _text(node, link) if node.kind == "string" else str(resolver.integer(node, "a node's number"))


def _check_junctions(
    resolver: Resolver, call: Node, terminals: tuple[str, str], ends: list[tuple[str, str]], places: dict[str, Node]
) -> None:
    """A misspelt node would cut a path without a word."""
    neighbours: dict[str, list[str]] = {name: [] for name in places}
    for first, second in ends:
        neighbours[first].append(second)
        neighbours[second].append(first)
    if terminals[0] == terminals[1]:
        raise error("a network's two ends must differ", call.children[1].span)
    for name, node in zip(terminals, call.children, strict=False):
        if name not in places:
            raise error(f"no link has the end `{name}`", node.span, suggestion(name, places))
    reached, pending = {terminals[0]}, [terminals[0]]
    while pending:
        pending += (new := set(neighbours[pending.pop()]) - reached)
        reached |= new
    if terminals[1] not in reached:
        raise error(f"no path of links leads from `{terminals[0]}` to `{terminals[1]}`", call.children[1].span)
    idle = [name for name in places if name not in terminals and (name not in reached or len(neighbours[name]) == 1)]
    for name in idle[: limits.REPORTED_ERRORS]:
        remedy = suggestion(name, places.keys() - {name})
        resolver.scope.warnings.append(warning(f"no path passes the node `{name}`", places[name].span, remedy))


def _members(resolver: Resolver, call: Node, nodes: tuple[Node, ...]) -> tuple[Block, ...]:
    members = []
    for node in nodes:
        body = node.children[0] if node.kind == "generator" else node
        for inner in resolver.unrolled(loops_of(node)) if node.kind == "generator" else [resolver]:
            value = inner.value(body)
            members += [_required(item, body) for item in items_of(value)]
    if not members:
        raise error(f"this `{call.text}` has no blocks", call.span, f"write `{FORMS[call.text.lower()]}`")
    return tuple(members)


def _single(resolver: Resolver, node: Node) -> Block:
    return _required(resolver.single(node), node)


def _required(value: Typed, node: Node) -> Block:
    if not isinstance(value.expression, Block):
        text = node.span.text
        remedy = f"write `exponential({text})` for a failure rate, or `constant({text})` for a probability"
        if value.names or value.instances:
            remedy = 'a state model becomes a block by `markov("file.sam", up)`'
        raise error(f"`{text}` is {value.kind}, but a block is needed here", node.span, remedy)
    return value.expression


def _without_repair(block: Block, function: str) -> Block:
    if repaired := next((each for each in blocks_in(block) if isinstance(each, Repairable | Markov)), None):
        message = f"`{function}` takes blocks without repair, and `{repaired.label}` is not one"
        raise error(message, repaired.span, "describe this part as a state model, and bring it in by `markov`")
    return block


def _text(node: Node, call: Node) -> str:
    if node.kind != "string":
        raise error("text in quotes is needed here", node.span, f"write `{FORMS[call.text.lower()]}`")
    return node.text


def _check_arity(call: Node) -> None:
    arguments_of(call, *_ARITIES[call.text.lower()], FORMS[call.text.lower()])


def _written(resolver: Resolver, call: Node) -> str:
    """The text, with the values of the loop variables that tell it from its neighbours."""
    text = " ".join(call.span._replace(end=min(call.span.end, call.span.start + _LABEL_SOURCE)).text.split())
    if len(text) > _LONGEST_LABEL:
        text = text[: _LONGEST_LABEL - 1] + "…"
    values = ((name, value.expression) for name, value in resolver.bound.items() if isinstance(value, Typed))
    loops = [f"{name}={numbers.show(each.value)}" for name, each in values if isinstance(each, Constant)]
    return f"{text} ({', '.join(loops)})" if loops else text


def _markov(resolver: Resolver, call: Node) -> Markov:
    """`markov(file, set, NAME = VALUE, …)`: another file's state model as a block."""
    scope, (path, up, *given) = resolver.scope, call.children
    file, submodel = path.text, _named_file(scope.submodels, call)
    own = submodel.describe_block(syntax.node("truth", "true", (), up.span), {}, scope)[0] if given else None
    arguments: list[Expression] = []
    overrides: dict[str, Node] = {}
    for written in given:
        if not (pair := keyword_argument(written)):
            raise error("a value for the state model needs its parameter's name", written.span, "write `NAME = VALUE`")
        assert own
        name, names = pair[0].text, [each.name for each in own.parameters]
        if name not in names or name in overrides:
            message = f"`{name}` is given twice" if name in overrides else f"{file} has no parameter `{name}`"
            raise error(message, pair[0].span, None if name in overrides else parameter_hint(name, names))
        items, overrides[name] = _passed(resolver, own, name, pair[1])
        arguments += items
    try:
        model, working = submodel.describe_block(up, overrides, scope)
    except ModelError as failure:
        raise noted(failure, f"in the state model that {call.span!r} makes a block of") from None
    scope.warnings += model.warnings
    scope.unpassed |= {each.name: file for each in model.parameters if each.name not in overrides}
    return Markov(call.span, (), tuple(arguments), model, working, scope.max_states)


def _passed(resolver: Resolver, model: Description, name: str, written: Node) -> tuple[list[Expression], Node]:
    """The value's expressions, and the value as the other file would read it."""
    parameter = next(each for each in model.parameters if each.name == name)
    if written.kind == "name" and parameter.names and not resolver.key(written.text):
        return [], written  # One of the other model's named values.
    value, span, unit = resolver.value(written), written.span, resolver.scope.time_unit
    expressions, literals = [], []
    for item in leaves_of(value):
        expression = resolver.unmeasured(types.require_value(item, span).expression, span, "a parameter", STATE | TIME)
        if item.dimension:
            expression = resolver.scope.plain_numbers.converted(expression, item.dimension)
        number = constant_value(expression)
        is_count = name in model.with_sources(model.shaping) and not parameter.dimension and isinstance(number, int)
        if is_count or item.names or name in model.with_sources(model.sizing):
            resolver.scope.builder.sizing |= parameters_in([expression])
        is_plain = not (item.names or item.dimension or _is_share(item, written)) and bool(number)
        if is_plain and (item.units - {PERCENT} and item.dimension is None and parameter.dimension):
            item = item._replace(dimension=parameter.dimension)  # Such as `2 * k * 4 h`, where `k` has no unit.
        elif is_plain and not is_count and unit != model.time_unit and name in _timing_parameters(model):
            message = f"this has no unit, and {model.name} counts time in `{model.time_unit.symbol}`"
            raise error(message, span, "give a time or a rate its unit; write a pure number as `VALUE * 100 %`")
        expressions.append(expression)
        literals.append(_literal(item, number, unit, span))
    return expressions, _listed(value, iter(literals), span)


def _listed(value: Value, literals: Iterator[Node], span: Span) -> Node:
    if not isinstance(value, list):
        return next(literals)
    return syntax.node("list", "", tuple(_listed(item, literals, span) for item in value), span)


def _is_share(item: Typed, written: Node) -> bool:
    """In `lam * 50 %`, a parameter with no unit may well be a rate."""
    is_declared = "".join(written.span.text.split()).endswith("*100%")
    return item.units == {PERCENT} and (item.dimension is not None or is_declared)


def _timing_parameters(model: Description) -> set[str]:
    rates = [each for rule in model.rules for each in (rule.rate, *(rule.clock.arguments if rule.clock else ()))]
    everything = [each.name for each in model.parameters]
    return model.with_sources(everything if model.has("calendar") else parameters_in(rates))


def _literal(item: Typed, number: numbers.Number, time_unit: Unit, span: Span) -> Node:
    if item.names:
        return syntax.node("truth" if item.kind == "a condition" else "name", item.names[int(number)], (), span)

    def amount(value: numbers.Number) -> Node:
        return syntax.node("exact", str(Fraction(value)), (), span)

    if not item.dimension:
        share = (amount(numbers.multiply(number, 100)), syntax.node("unit", "%", (), span))
        return syntax.node("chain", "*", share, span) if item.units == {PERCENT} else amount(number)
    unit = syntax.node("power", "", (syntax.node("unit", time_unit.symbol, (), span), amount(item.dimension)), span)
    return syntax.node("chain", "*", (amount(number), unit), span)


def check_independence(root: Block, checked: set[Block] | None = None) -> None:
    """Refuse a diagram in which one thing would have to be both shared and separate."""
    checked = set() if checked is None else checked
    # Where each block lies: in the open, in a `repairable`, or at one position of a `standby`.
    homes: dict[Block, tuple[Block, int] | None] = {}
    originals: dict[Block, Copy] = {}
    pending: list[tuple[Block, tuple[Block, int] | None]] = [(root, None)]
    while pending:
        block, home = pending.pop()
        if block in homes:
            if homes[block] != home:
                owner = (home or homes[block] or (root, 0))[0]
                kind = "a `standby`, whose members wait unused" if isinstance(owner, Standby) else "a `repairable`"
                message = f"`{block.label}` lies inside {kind}, so it cannot also be used beside that place"
                raise error(message, owner.span, "declare another block like it, or use `copies`")
            continue
        homes[block] = home
        if isinstance(block, Copy):
            originals.setdefault(block.members[0], block)
        else:
            is_sealed = isinstance(block, Standby | Repairable)
            pending += [(member, (block, n) if is_sealed else home) for n, member in enumerate(block.members)]
    for original, copy in originals.items():
        if both := next((each for each in blocks_in(original) if each in homes), None):
            message = f"`{both.label}` is used both inside `copies` and plainly outside it"
            remedy = "take it out of the copies if they share it; if each has its own, declare another for the outside"
            raise error(message, copy.span, remedy)
        if original not in checked:
            checked.add(original)
            check_independence(original, checked)
