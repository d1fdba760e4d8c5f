"""The whole page. It loads nothing, and its policy lets only its own script run.

Its header gives the options that make it again from the model's text, and no date, which would make each one differ.
"""

import base64
import hashlib
import shlex
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from importlib import metadata, resources
from pathlib import PurePath
from xml.etree.ElementTree import Element

from statemodel import limits, progress
from statemodel.diagnostics import ModelError, faults_in
from statemodel.frontends.grids import parse_times
from statemodel.model import numbers
from statemodel.model.estimate import NoValueError
from statemodel.model.numbers import Number
from statemodel.model.units import Unit
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.output.document import Block, note
from statemodel.output.phrases import clipped, phase_notes, size_note, size_text
from statemodel.output.report import failures, model_tables, results, states
from statemodel.output.report.sections import TITLES
from statemodel.output.report.subject import Subject
from statemodel.output.writers.html import elements, serialised, tag

_LONGEST_TIMES, _LONGEST_SET = 1000, 200  # In characters.

_Writer = Callable[[Subject], Iterable[Block]]

_OF_ANY_MODEL: dict[str, _Writer] = {
    "measures": results.measures,
    "parameters": lambda subject: model_tables.parameters(subject.specification, subject.model),
    "rules": lambda subject: model_tables.rules(subject.specification, subject.model),
    "blocks": failures.diagrams,
    "curves": results.curves,
    "sensitivity": results.sensitivity,
    "formulas": results.closed_forms,
    "text": lambda subject: model_tables.text(subject.specification),
}
_OF_STATE_MODELS: dict[str, _Writer] = {
    "checks": results.checks,
    "graph": states.graph,
    "downtime": failures.downtime,
    "sequences": failures.sequences,
    "states": states.states,
    "transitions": states.transitions,
    "equations": results.equations,
}


def document(subject: Subject, omitted: Collection[str]) -> bytes:
    writers = _OF_ANY_MODEL | (_OF_STATE_MODELS if subject.has_states else {})
    written = {name: _content(name, writers[name], subject) for name in TITLES if name in writers.keys() - omitted}
    sections = [
        tag("section", tag("h2", TITLES[name]), *elements(parts), id=name) for name, parts in written.items() if parts
    ]
    links = (tag("li", tag("a", TITLES[name], href=f"#{name}")) for name, parts in written.items() if parts)
    style, script = (_asset(kind, name) for kind, name in (("style", "report.css"), ("script", "report.js")))
    digest = base64.b64encode(hashlib.sha256((script.text or "").encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    title = subject.model.title or PurePath(subject.model.name).name
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        Element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        style,
    )
    header = tag("header", tag("h1", title), *_provenance(subject, omitted))
    body = tag("body", header, tag("nav", tag("ul", *links), aria_label="Contents"), tag("main", *sections), script)
    return f"<!DOCTYPE html>\n{serialised(tag('html', head, body, lang='en'))}\n".encode()


def _content(name: str, writer: _Writer, subject: Subject) -> list[Block]:
    """One that cannot be had says why, and leaves the others whole."""
    try:
        with progress.within(f"report, {name}"):
            return list(writer(subject))
    except ModelError as failure:
        fault = faults_in(failure)[0]
        return [note(f"Not given: {'; '.join(filter(None, [fault.message, fault.help]))}.")]
    except (NoValueError, UnsolvedError) as reason:
        return [note(f"Not given: {reason}.")]


def _asset(kind: str, name: str) -> Element:
    element = Element(kind)
    element.text = resources.files(__package__).joinpath(name).read_text("utf-8")
    return element


def _provenance(subject: Subject, omitted: Collection[str]) -> list[Element]:
    solution, model = subject.solution, subject.model
    size = size_text(model, solution.states, solution.transitions)
    facts = [f"{PurePath(model.name).name}: {size}.", size_note(solution)]
    if solution.phases:
        facts.append(f"That is with {', and '.join(phase_notes(solution.phases))}.")
        facts.append("The graph and the tables show each law as one transition.")
    facts.append(f"Computed by statemodel {metadata.version('statemodel')}.")
    found = [tag("p", " ".join(filter(None, facts)))]
    if subject.has_states and subject.up:
        named = (each.name for each in model.sets if each.condition == subject.up)
        working = subject.request.up or next(named, None) or " ".join(subject.up.span.text.split())
        if working != "up":
            found.append(tag("p", "The states that count as up: ", tag("code", clipped(working, _LONGEST_SET))))
    if options := " ".join(_options(subject, omitted)):
        found.append(tag("p", "Options: ", tag("code", options)))
    return found


def _options(subject: Subject, omitted: Collection[str]) -> Iterator[str]:
    specification, request = subject.specification, subject.request
    yield from (f"--set {_quoted(f'{name}={node.span.text}')}" for name, node in specification.overrides.items())
    yield from (f"--measure {_quoted(each)}" for each in request.measures or ())
    given = {
        "--up": request.up and _quoted(request.up),
        "--times": request.times and _times(request.times, subject.model.time_unit),
        "--tolerance": request.tolerance,
        "--max-states": request.max_states != limits.DEFAULT_STATES and request.max_states,
        "--phases": specification.phases,
        "--omit": ",".join(name for name in TITLES if name in omitted),
    }
    yield from (f"{option} {value}" for option, value in given.items() if value)
    if not specification.counts_copies:
        yield "--no-symmetry"
    if specification.full_graph:
        yield "--full-graph"


def _quoted(text: str) -> str:
    """In the quotes that every shell knows, unless the text would end them or be expanded in them."""
    return shlex.quote(text) if set(text) & set('"$`\\!') else f'"{text}"'


def _times(times: Sequence[Number], unit: Unit) -> str:
    def exact(time: Number) -> str:
        text = numbers.show(time, 17)
        return str(time) if isinstance(time, Fraction) and numbers.parse(text) != time else text

    even = f"{exact(times[0])}..{exact(times[-1])}:{len(times)}"
    for text in (even, f"{even}:log") if len(times) > 3 else ():
        with suppress(ModelError):
            if parse_times(text, unit) == list(times):
                return text
    return _quoted(clipped(", ".join(map(exact, times)), _LONGEST_TIMES))
