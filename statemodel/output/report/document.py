"""The whole page. It loads nothing, and its policy lets only its own script run."""

import base64
import hashlib
from collections.abc import Callable, Collection
from importlib import resources
from pathlib import PurePath
from xml.etree.ElementTree import Element

from statemodel import progress
from statemodel.diagnostics import ModelError, faults_in
from statemodel.engines.estimate import NoValueError
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.output.markup import html, note, tag
from statemodel.output.report import blocks, failures, formulas, model_tables, results, states
from statemodel.output.report.provenance import provenance
from statemodel.output.report.sections import TITLES
from statemodel.output.report.subject import Subject

_Writer = Callable[[Subject], list[Element]]

_OF_ANY_MODEL: dict[str, _Writer] = {
    "measures": results.measures,
    "parameters": lambda subject: model_tables.parameters(subject.specification, subject.model),
    "rules": lambda subject: model_tables.rules(subject.specification, subject.model),
    "blocks": blocks.diagrams,
    "curves": results.curves,
    "sensitivity": results.sensitivity,
    "formulas": formulas.closed_forms,
    "text": lambda subject: model_tables.text(subject.specification),
}
_OF_STATE_MODELS: dict[str, _Writer] = {
    "checks": results.checks,
    "graph": states.graph,
    "downtime": failures.downtime,
    "sequences": failures.sequences,
    "states": states.states,
    "transitions": states.transitions,
    "equations": formulas.equations,
}


def document(subject: Subject, omitted: Collection[str]) -> bytes:
    writers = _OF_ANY_MODEL | (_OF_STATE_MODELS if subject.has_states else {})
    written = {name: _content(name, writers[name], subject) for name in TITLES if name in writers.keys() - omitted}
    sections = [tag("section", tag("h2", TITLES[name]), *parts, id=name) for name, parts in written.items() if parts]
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
    header = tag("header", tag("h1", title), *provenance(subject, omitted))
    body = tag("body", header, tag("nav", tag("ul", *links), aria_label="Contents"), tag("main", *sections), script)
    return f"<!DOCTYPE html>\n{html(tag('html', head, body, lang='en'))}\n".encode()


def _content(name: str, writer: _Writer, subject: Subject) -> list[Element]:
    """One that cannot be had says why, and leaves the others whole."""
    try:
        with progress.within(f"report, {name}"):
            return writer(subject)
    except ModelError as failure:
        fault = faults_in(failure)[0]
        return [note(f"Not given: {'; '.join(filter(None, [fault.message, fault.help]))}.")]
    except (NoValueError, UnsolvedError) as reason:
        return [note(f"Not given: {reason}.")]


def _asset(kind: str, name: str) -> Element:
    element = Element(kind)
    element.text = resources.files(__package__).joinpath(name).read_text("utf-8")
    return element
