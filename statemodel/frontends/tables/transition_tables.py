"""A table of `from, to, rate` rows as a model with one component, `state`."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from pathlib import Path
from typing import NamedTuple

from statemodel import limits
from statemodel.diagnostics import Diagnostic, ModelError, Source, Span, error, faults_in, likeness, warning
from statemodel.frontends.language import types
from statemodel.frontends.language.calls import new_resolver
from statemodel.frontends.language.parser import parse_value
from statemodel.frontends.language.resolver import Resolver
from statemodel.frontends.language.scope import Scope
from statemodel.frontends.language.syntax import WORDS, Node, nodes_in
from statemodel.frontends.language.syntax_errors import DECLARATION_WORDS
from statemodel.frontends.language.timings import written_mean_time, written_rate
from statemodel.frontends.language.tokens import tokenize
from statemodel.frontends.specification import DataSpecification, ListedName, ListedRule, Listing
from statemodel.model.builder import ModelBuilder
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import Constant, ParameterValue
from statemodel.model.units import HOUR, find_unit
from statemodel.tabular.cells import Row, unit_of
from statemodel.tabular.layout import counts_columns, merged_records, without_column_numbers
from statemodel.tabular.reading import RowLimit, read_table
from statemodel.tabular.summary_labels import Label, label_of
from statemodel.tabular.table import Column, Table
from statemodel.text import canonical, text_source

_HEADINGS = {
    "from": "from, source, from state, з, із, від, зі стану",
    "to": "to, target, to state, в, у, до, у стан, в стан",
    "rate": "rate, intensity, інтенсивність",
    "time": "mean time, mean_time, after, середній час",
    "unit": "unit, units, одиниця",
    "event": "event, events, label, подія",
    "up": "up, працездатний",
    "remark": "note, notes, comment, comments, remark, remarks, description, "
    "formula, from_values, to_values, №, #, id, примітка, опис",
}
_ROLES = {heading: role for role, headings in _HEADINGS.items() for heading in headings.split(", ")}
_MARKS = dict.fromkeys(("1", "true", "yes", "y", "up", "так", "істина"), True)
_MARKS |= dict.fromkeys(("0", "false", "no", "n", "down", "ні", "хибність"), False)
_KEYWORDS = {*WORDS, *DECLARATION_WORDS}
_NO_VALUES = ("nan", "n/a", "na", "inf", "infinity", "null", "none", "tbd", "н/д")
_MEASURED_STATES = 100  # An unmarked table gets the probability of each state, unless that would fill pages.
_SHOWN = 5  # States or rows in a warning.
_SUM_TOLERANCE = 1e-3  # A typed sum is rounded.
_LIMIT = RowLimit(limits.TRANSITION_ROWS, "transitions", "describe a model of this size by rules")


class _Transition(NamedTuple):
    source: str
    target: str
    keyword: str  # `rate`, or `after` for a mean time.
    timing: Node  # Rows with the same text share that of the first.
    event: str
    row: int
    span: Span  # Of the row's own cell.


@dataclass(frozen=True, kw_only=True)
class _TransitionTable(DataSpecification):
    """Its states and events are spelt as names of the language, or all its states as whole numbers."""

    states: Sequence[str]  # The initial one is first.
    working: Sequence[str] | None  # None if the table marks no state up or down.
    events: Mapping[str, Sequence[_Transition]]
    scaled: frozenset[str]  # The parameters that take their unit from a heading, or from `unit`.
    warnings: Sequence[Diagnostic]

    keeps_parameters = True

    def build(self, model: ModelBuilder, resolver: Resolver) -> None:
        model.warnings[:0] = self.warnings
        for name, parameter in model.parameters.items():
            if name in self.scaled and parameter.dimension:
                message = f"{self.name}: `{name}` takes its unit from the heading of its column, or from `unit`"
                raise error(message, self.overrides[name].span, "give a plain number")
        values = {each: int(each) if self._numbers else each for each in self.states}
        state = model.component("state", self._numbers or self.states, values[self.states[0]])
        is_in = {each: model.equals(state, value) for each, value in values.items()}
        rate, mean_time = cache(partial(written_rate, resolver)), cache(partial(written_mean_time, resolver))
        for event, transitions in self.events.items():
            for each in transitions:
                condition, change = is_in[each.source], {state: values[each.target]}
                if each.keyword == "rate":
                    model.rule(event, condition, change, rate=rate(each.timing), span=each.span)
                else:
                    model.rule(event, condition, change, after=mean_time(each.timing), span=each.span)
        if self.working is not None:
            tests = [is_in[each] for each in self.working]
            model.state_set("up", model.operation("or", *tests) if tests else Constant(model.span, 0, "false"))
        for name in self._measured:
            model.measure(f"P_{name}", "probability", is_in[name])

    @property
    def texts(self) -> list[str]:
        return [self._text(dict.fromkeys(self.parameters, "1"))]

    @property
    def sources(self) -> list[Source]:
        return [Source(f"{self.name} as a model", self.sam_text())]

    def sam_text(self) -> str:
        self.describe()  # It refuses values that are missing or do not fit.
        return self._text({name: " ".join(self.overrides[name].span.text.split()) for name in self.parameters})

    def listing(self) -> Listing:
        rules = []
        for event, transitions in self.events.items():
            for each in transitions:
                timing = each.timing.one_line if each.keyword == "rate" else f"after {each.timing.one_line}"
                rules.append(ListedRule(event, f"state = {each.source}", timing, [("", f"state := {each.target}")]))
        names = [ListedName(f"P_{each}", "measure", f"probability(state = {each})") for each in self._measured]
        return Listing(rules, names if self.working is None else [ListedName("up", "set", self._working_text)])

    @cached_property
    def _numbers(self) -> range | None:
        """The values of the component, if the states are numbered."""
        if not all(each.isdigit() for each in self.states):
            return None
        return range(min(map(int, self.states)), max(map(int, self.states)) + 1)

    @property
    def _measured(self) -> Sequence[str]:
        """The states that get a measure each."""
        return self.states if self.working is None and len(self.states) <= _MEASURED_STATES else ()

    @property
    def _working_text(self) -> str:
        return f"state in {{{', '.join(self.working)}}}" if self.working else "false"

    def _text(self, values: Mapping[str, str]) -> str:
        """The same model in the `.sam` language. Sweep journals hold its digest, so its layout must not change."""
        numbers = self._numbers
        domain = f"{numbers[0]}..{numbers[-1]}" if numbers else "{" + ", ".join(self.states) + "}"
        lines = [f"param {name} = {value}" for name, value in values.items()]
        lines.append(f"component state : {domain} = {self.states[0]}")
        for event, transitions in self.events.items():
            lines.append(f"event {event} {{")
            for source, target, keyword, _, _, row, span in transitions:
                lines.append(f"  when state = {source}  {keyword} {span.text}  do state := {target}  # row {row}")
            lines.append("}")
        if self.working is not None:
            lines.append(f"states up : {self._working_text}")
        lines += [f"measure P_{each} = probability(state = {each})" for each in self._measured]
        return "\n".join(lines) + "\n"


def read(path: Path, name: str) -> DataSpecification:
    return _Reader(_transition_rows(read_table(path, _ROLES, _by_role, limit=_LIMIT))).specification(str(path))


class _Reader:
    def __init__(self, table: Table) -> None:
        self._table, self._columns, self.warnings = table, _by_role(table), list(table.warnings)
        self.parameters: dict[str, None] = {}
        self.scaled: set[str] = set()  # The parameters that take their unit from a heading, or from `unit`.
        self._states: dict[str, str] = {}  # The place where each first stands.
        self._marks: dict[str, bool] = {}
        self._transitions: list[_Transition] = []
        self._timings: dict[tuple[str, str, str], Node] = {}
        # A data frame writes the whole numbers of a column with gaps as `2.0`.
        self._with_points = {
            role
            for role, column in self._columns.items()
            if all(re.fullmatch(r"([0-9]+(\.0)?)?", table.text(row, column)) for row in table.rows)
        }
        table.read_rows(self._read)
        if not self._transitions:
            raise error(f"{table.name} has no transitions under its header")
        self._names = self._spellings()
        self._check_marks()
        self._note_slips()

    def specification(self, name: str) -> _TransitionTable:
        names, events = self._names, dict[str, list[_Transition]]()
        for each in self._transitions:
            spelt = each._replace(source=names[each.source], target=names[each.target])
            events.setdefault(_identifier(each.event or "transition", "event_"), []).append(spelt)
        return _TransitionTable(
            Source(name, ""),
            dict.fromkeys(self.parameters, parse_value(Source(name, "1"))),  # It stands in until each is given a value.
            open_names=frozenset(self.parameters),
            states=list(names.values()),
            working=[names[state] for state, is_up in self._marks.items() if is_up] if self._marks else None,
            events=events,
            scaled=frozenset(self.scaled),
            warnings=self.warnings,
        )

    def _text(self, row: Row, role: str) -> str:
        if role not in self._columns:
            return ""
        column = self._columns[role]
        if fault := self._table.cell(row, column).fault:
            raise self._fault(row, role, *fault)
        return canonical(self._table.text(row, column)).removeprefix("'")

    def _label(self, row: Row, role: str) -> str:
        text = self._text(row, role)
        return text.removesuffix(".0") if role in self._with_points else text

    def _fault(self, row: Row, role: str, message: str, remedy: str | None = None) -> ModelError:
        return error(f"{self._table.place(row.number, self._columns[role])}: {message}", help=remedy)

    def _read(self, row: Row) -> None:
        source, target, mark = (self._label(row, role) for role in ("from", "to", "up"))
        given = [role for role in ("rate", "time") if self._text(row, role)]
        if not source:
            raise self._fault(row, "from", "the cell is empty", "repeat the state on each of its rows")
        self._states.setdefault(source, self._table.place(row.number, self._columns["from"]))
        if mark:
            if (is_up := _MARKS.get(mark.lower())) is None:
                raise self._fault(row, "up", f"`{mark[:40]}` is neither yes nor no", "write yes or no, or 1 or 0")
            if self._marks.setdefault(source, is_up) != is_up:
                raise self._fault(row, "up", f"an earlier row marks `{source}` otherwise", "a mark is for `from`")
            if not (target or given):
                return
        if not target:
            raise self._fault(row, "to", "the cell is empty")
        if len(given) != 1:
            role = "rate" if "rate" in self._columns else "time"
            raise self._fault(row, role, "the row has both a rate and a mean time" if given else "the cell is empty")
        self._states.setdefault(target, self._table.place(row.number, self._columns["to"]))
        keyword, timing = "rate" if given == ["rate"] else "after", self._timing(row, given[0])
        span = Span.of(self._table.place(row.number, self._columns[given[0]]), timing.span.source.text)
        event = self._text(row, "event")
        self._transitions.append(_Transition(source, target, keyword, timing, event, row.number, span))

    def _timing(self, row: Row, role: str) -> Node:
        written = self._table.value(row, self._columns[role]._replace(unit=""))
        if written.lower() in _NO_VALUES:
            raise self._fault(row, role, f"`{written}` is not a value", "give a number, or delete the row")
        unit = self._unit(row, self._columns[role])
        if (key := (role, written, unit)) not in self._timings:
            try:
                text = self._checked(_with_products(written), unit, role == "rate")
                self._timings[key] = parse_value(Source(self._table.place(row.number, self._columns[role]), text))
            except ModelError as failure:
                fault = faults_in(failure)[0]
                raise self._fault(row, role, f"`{written[:40]}`: {fault.message}", fault.help) from None
        return self._timings[key]

    def _unit(self, row: Row, timing: Column) -> str:
        """Of the row's rate or mean time, where that has none written."""
        if not (text := self._text(row, "unit")):
            return timing.unit
        if not (unit := unit_of(text)) or "%" in unit:
            raise self._fault(row, "unit", f"`{text[:40]}` is not a unit of a rate or a time", "write `1/h` or `day`")
        if timing.unit and timing.unit != unit:
            raise self._fault(row, "unit", f"the heading of `{timing.name}` gives another unit", "keep one")
        return unit

    def _checked(self, text: str, unit: str, is_rate: bool) -> str:
        value, free = _resolved(text)
        if unit and not any(each.power for each in value.units) and not (free and _is_hourly(unit, is_rate)):
            is_number = re.fullmatch(r"[0-9.]+(e[-+]?[0-9]+)?", text)
            text = f"{text} {unit}" if is_number else f"({text}) * (1 {unit})"
            value = _resolved(text)[0]
            self.scaled.update(free)
        if (value.dimension or 0) * (1 if is_rate else -1) > 0:
            remedy = "put mean times in a column `mean time`" if is_rate else "put rates in a column `rate`"
            raise error(f"this is {types.dimension_text(value.dimension)}", help=remedy)
        if not free and ((number := constant_value(value.expression)) < 0 or not (number or is_rate)):
            raise error("it must be positive", help="leave out the diagonal of a generator")
        self.parameters |= dict.fromkeys(free)
        return text

    def _spellings(self) -> dict[str, str]:
        """The states as values of a component."""
        are_numbers = all(re.fullmatch("0|[1-9][0-9]{0,8}", state) for state in self._states)
        names, seen = {}, dict[str, str]()
        for state, place in self._states.items():
            names[state] = name = state if are_numbers else _identifier(state, "S")
            if name == "state" or name in self.parameters:
                raise error(f"{place}: `{name}` names both a state and something else", help="rename the state")
            for key in likeness(name):
                if (other := seen.setdefault(key, state)) != state:
                    raise error(f"{place}: `{state}` is easily taken for `{other}`", help="spell each state one way")
        return names

    def _check_marks(self) -> None:
        if "up" in self._columns and (unmarked := [state for state in self._states if state not in self._marks]):
            remedy = "mark it on a row that it is `from`; such a row may leave `to` and `rate` empty"
            raise error(f"{self._states[unmarked[0]]}: `{unmarked[0]}` is marked neither up nor down", help=remedy)

    def _note_slips(self) -> None:
        name, leaving = self._table.name, dict[str, list[str]]()
        for each in self._transitions:
            leaving.setdefault(each.source, []).append(each.target)
        first = next(iter(self._states))
        reached, seen = [first], {first}
        for state in reached:
            reached += (new := [each for each in dict.fromkeys(leaving.get(state, ())) if each not in seen])
            seen.update(new)
        if missed := [state for state in self._states if state not in seen]:
            remedy = f"the initial state is the first one, `{first}`"
            self.warnings.append(warning(f"{name}: {_first_few(missed)} cannot be reached", help=remedy))
        if ends := [state for state in reached if state not in leaving and state not in self._marks]:
            remedy = "that is right without repair; otherwise check the spelling"
            self.warnings.append(warning(f"{name}: no row leads out of {_first_few(ends)}", help=remedy))
        counts = Counter(
            (each.source, each.target, each.keyword, each.span.text, each.event) for each in self._transitions
        )
        for source, target, *_ in [each for each, count in counts.items() if count > 1][:_SHOWN]:
            self.warnings.append(warning(f"{name}: `{source}` to `{target}` is listed again, and the rates add"))
        spellings: dict[str, list[str]] = {}
        for event in dict.fromkeys(each.event for each in self._transitions if each.event):
            spellings.setdefault(_identifier(event, "event_"), []).append(event)
        for spelt, events in spellings.items():
            if len(events) > 1:
                message = f"{name}: the events {_first_few(events)} count as one, `{spelt}`"
                self.warnings.append(warning(message, help="to count them apart, let their letters or digits differ"))


def _transition_rows(table: Table) -> Table:
    """Without the rows that are no transitions."""
    columns = _by_role(table)
    source, target, timing = columns["from"], columns["to"], columns.get("rate") or columns["time"]
    # From 1 to 2 at the rate 3 is an ordinary transition, unless the table has that pair of states again.
    if table.rows and counts_columns(table, first := table.rows[0]):
        pairs = Counter((table.text(row, source), table.text(row, target)) for row in table.rows)
        table = without_column_numbers(
            table, may_refuse=pairs[table.text(first, source), table.text(first, target)] > 1
        )
    table = merged_records(table, [column for role, column in columns.items() if role != "remark"], [], None)
    leaving: dict[str, list[Row]] = {}
    for row in table.rows:
        leaving.setdefault(table.text(row, source), []).append(row)
    entered = {table.text(row, target) for row in table.rows if table.text(row, target) != table.text(row, source)}
    sums: list[Row] = []
    for row in (each for each in table.rows if table.text(each, timing)):
        start, end = table.text(row, source), table.text(row, target)
        if end in ("", "-", start) and start not in entered and label_of(start) >= Label.NAMED:
            sums += leaving[start] if len(leaving[start]) == 1 else ()
        elif end not in leaving and label_of(end) == Label.TOTAL and len(leaving[start]) > 1:
            others = sum(table.amount(each, timing) for each in leaving[start] if each is not row)
            if math.isclose(others, table.amount(row, timing), rel_tol=_SUM_TOLERANCE):
                message = f"{table.place(row.number, target)}: `{end}` could be a state, or the sum of the rates"
                raise error(f"{message} out of `{start}`", help="delete the row, or rename the state")
    return table.without(sums, [warning(f"{table.place_of(*sums)}: a sum is left out")] if sums else [])


def _first_few(states: Sequence[str]) -> str:
    shown = ", ".join(f"`{state}`" for state in states[:_SHOWN])
    return f"{shown} and more" if len(states) > _SHOWN else shown


def _with_products(text: str) -> str:
    """On paper, `2λ`, `λ(1 - c)` and `(1 - c)λ` are products."""
    if "#" in text:
        raise error("`#` has no meaning here")
    words, ends, operators = tokenize(Source("", text)), [0], [""]  # The last operator in each open parenthesis.
    for earlier, before, word in zip([words[-1], *words], words, words[1:], strict=False):
        if before.text in ("(", ")"):
            operators = [*operators, ""] if before.text == "(" else operators[:-1] or [""]
        elif before.text in ("/", "per", "*", "+", ",") or (before.text == "-" and earlier.text not in ("/", "^")):
            operators[-1] = before.text
        is_name = word.kind == "word" and not find_unit(word.text) and not re.fullmatch("per|[eEеЕ][0-9]*", word.text)
        is_letter = before.kind == "word" and re.fullmatch(r"\w[0-9]*", before.text) and not find_unit(before.text)
        is_factor = before.kind == "number" or before.text == ")"
        if (is_factor and is_name) or ((is_factor or is_letter) and word.text == "("):
            if operators[-1] in ("/", "per"):
                raise error("it is not clear how much of this is the divisor", help="add `*` or parentheses")
            ends.append(word.span.start)
    return " * ".join(text[start:end].strip() for start, end in zip(ends, [*ends[1:], None], strict=True))


def _resolved(text: str) -> tuple[types.Typed, list[str]]:
    """A cell's value, and the parameters in it."""
    node = parse_value(text_source(text, ""))
    divisors = [each.children[0] for each in nodes_in(node) if each.kind == "reciprocal"]
    names = [each for each in nodes_in(node) if each.kind == "name"]
    free = [each.text for each in names if not (each in divisors and find_unit(each.text))]
    if taken := next((name for name in free if name in ("state", "up") or _is_taken(name)), None):
        raise error(f"`{taken}` cannot name a parameter")
    bound = {name: types.Typed(ParameterValue(node.span, name, None, 1), dimension=None) for name in free}
    value = new_resolver(Scope(HOUR), bound).number(node)
    types.require_free_of(~0, value.expression, node.span, "a rate")
    return value, free


def _is_hourly(unit: str, is_rate: bool) -> bool:
    """Whether it is the unit that a plain number has anyway."""
    one = _resolved(f"1 {unit}")[0]
    return one.dimension == (-1 if is_rate else 1) and constant_value(one.expression) == 1


def _is_taken(name: str) -> bool:
    return name == "t" or name.lower() in _KEYWORDS


def _by_role(table: Table) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    remedy = "the columns are `from`, `to`, `rate` or `mean time`, and perhaps `unit`, `event`, `up` and `note`"
    if not {"from", "to"} <= {_ROLES.get(column.name) for column in table.columns}:
        raise error(f"{table.name} is not a table of transitions", help=remedy)
    for column in table.columns:
        place, role = table.place(table.header, column), _ROLES.get(column.name)
        if role is None:
            raise error(f"{place}: this column is not known", help=remedy)
        if column.unit and (role not in ("rate", "time") or "%" in column.unit):
            remedy = "only `rate` and `mean time` take a unit of time; a row of nothing but units is read as one"
            raise error(f"{place}: this column cannot be in `{column.unit}`", help=remedy)
        if columns.setdefault(role, column) is not column and role != "remark":
            raise error(f"{place}: `{columns[role].name}` says this already", help="keep one")
    if not columns.keys() & {"rate", "time"}:
        raise error(f"{table.name} has no column `rate` or `mean time`", help=remedy)
    return columns


def _identifier(text: str, prefix: str) -> str:
    name = re.sub(r"[\W²³¹⁰-⁹]+", "_", text).strip("_")
    return name if name[:1].isalpha() and not _is_taken(name) else prefix + name
