"""What a report is of, and the options that make it again from the model's text. A date would make each one differ."""

import shlex
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from importlib import metadata
from pathlib import PurePath
from xml.etree.ElementTree import Element

from statemodel import limits
from statemodel.diagnostics import ModelError
from statemodel.frontends.grids import parse_times
from statemodel.model import numbers
from statemodel.model.numbers import Number
from statemodel.model.units import Unit
from statemodel.output.headings import copies_note, phase_notes, size_text
from statemodel.output.markup import code, tag
from statemodel.output.report.sections import TITLES
from statemodel.output.report.subject import Subject
from statemodel.output.tables import clipped

_LONGEST_TIMES, _LONGEST_SET = 1000, 200


def provenance(subject: Subject, omitted: Collection[str]) -> list[Element]:
    solution, model = subject.solution, subject.model
    size = size_text(model, solution.states, solution.transitions)
    facts = [f"{PurePath(model.name).name}: {size}.", copies_note(model)]
    if solution.phases:
        facts.append(f"That is with {', and '.join(phase_notes(solution.phases))}.")
        facts.append("The graph and the tables show each law as one transition.")
    facts.append(f"Computed by statemodel {metadata.version('statemodel')}.")
    found = [tag("p", " ".join(filter(None, facts)))]
    if subject.has_states and subject.up:
        named = (each.name for each in model.sets if each.condition == subject.up)
        working = subject.request.up or next(named, None) or " ".join(subject.up.span.text.split())
        found += [tag("p", "The states that count as up: ", code(clipped(working, _LONGEST_SET)))] * (working != "up")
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
