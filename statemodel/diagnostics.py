"""What is wrong with a user's input, where, and how it is printed."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Literal, NamedTuple

_EXCERPT_WIDTH = 160
_LATIN_TWINS = str.maketrans("АВЕІЈКМНОРСТХаеіјорсухΑΒΕΖΗΙΚΜΝΟΡΤΥΧο", "ABEIJKMHOPCTXaeijopcyxABEZHIKMNOPTYXo")


class Source(NamedTuple):
    """A text with `\\n` line ends, and the name under which messages cite it."""

    name: str
    text: str


class Span(NamedTuple):
    source: Source
    start: int
    end: int

    @staticmethod
    def of(name: str, text: str) -> "Span":
        """The whole of a short text, such as a cell's."""
        return Span(Source(name, text), 0, len(text))

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

    def to(self, last: "Span") -> "Span":
        return Span(self.source, self.start, last.end)

    def __repr__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}" if self.source.text else self.source.name


class Code(Enum):
    """Names the few messages that other code acts on, so that none has to read a message's words."""

    TOO_FEW_PHASES = auto()
    TOO_MANY_STATES = auto()
    TIE = auto()  # The order of rules that are due together matters.


@dataclass(frozen=True)
class Diagnostic:
    message: str
    span: Span | None = None
    help: str | None = None
    notes: tuple[str, ...] = ()
    severity: Literal["error", "warning"] = "error"
    code: Code | None = None

    @property
    def summary(self) -> str:
        """The place and the message on one line."""
        return f"{self.span!r}: {self.message}" if self.span else self.message

    def __str__(self) -> str:
        place = f"{self.span!r}: " if self.span else ""
        lines = [f"{place}{self.severity}: {self.message}"]
        if self.span and self.span.source.text:
            lines += _excerpt(self.span)
        lines += [f"  {note}" for note in self.notes]
        if self.help:
            lines.append(f"  help: {self.help}")
        return "\n".join(map(printable, lines))


class ModelError(Exception):
    """The model, or a value given with it, is at fault. `str(error)` is the full report."""

    def __init__(self, *faults: Diagnostic) -> None:
        super().__init__(*faults)

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.args))


def faults_in(failure: ModelError) -> tuple[Diagnostic, ...]:
    """A function, since every member of `ModelError` is public."""
    return failure.args


def is_overflow(failure: ModelError) -> bool:
    """Whether it only says that a graph has too many states."""
    return faults_in(failure)[0].code is Code.TOO_MANY_STATES


def noted(failure: ModelError, note: str) -> ModelError:
    """The same faults, each with one more note."""
    return ModelError(*(replace(each, notes=(*each.notes, note)) for each in faults_in(failure)))


def error(message: str, span: Span | None = None, help: str | None = None) -> ModelError:
    return ModelError(Diagnostic(message, span, help))


def warning(message: str, span: Span | None = None, help: str | None = None, code: Code | None = None) -> Diagnostic:
    return Diagnostic(message, span, help, severity="warning", code=code)


Interface = Literal["command line", "Python"]

# Where the user is, which decides what a message calls a setting. Work sent to another process takes this along.
interface: ContextVar[Interface] = ContextVar("interface", default="Python")

# An option `--max-states` is the argument `max_states`, and a command `solve` is `Model.solve`, except for these.
_ARGUMENTS = {"--measure": "measures", "--target": "targets"}
_WHOLE_OPTIONS = {
    "--set": "with_parameters",
    "--no-symmetry": "symmetry=False",
    "--full-graph": "full_graph=True",
    "--exact": "exact=True",
    "--fold-phases": "fold_phases=True",
    "--trace": "trace=True",
    "--plot": "plot()",
}
_COMMANDS = {
    "examples": "statemodel.examples",
    "fit": "statemodel.fit",
    "states": "StateGraph.state_table",
    "transitions": "StateGraph.transition_table",
}


@contextmanager
def on_command_line() -> Iterator[None]:
    """Messages that are made within this block name options and commands."""
    token = interface.set("command line")
    try:
        yield
    finally:
        interface.reset(token)


def worded(command_line: str, python: str) -> str:
    """The one that fits where the user is. Call it as the message is made, never for a constant of a module."""
    return command_line if interface.get() == "command line" else python


def option(flag: str, value: object = None) -> str:
    """A setting, for a sentence: `--max-states`, or in Python `max_states=`."""
    if value is None:
        return worded(flag, f"`{_WHOLE_OPTIONS.get(flag) or _argument(flag) + '='}`")
    is_placeholder = isinstance(value, str) and value in ("N", "TIME", "FILE")
    return worded(f"{flag} {value}", f"`{_argument(flag)}={value if is_placeholder else repr(value)}`")


def origin_of(flag: str, key: str | None = None) -> str:
    """Where a text was given, as messages cite it in place of a file: `--vary lam`, or in Python `vary["lam"]`."""
    return worded(flag, _argument(flag)) if key is None else worded(f"{flag} {key}", f'{_argument(flag)}["{key}"]')


def command(name: str) -> str:
    """A command, for a sentence: `statemodel simulate`, or in Python `Model.simulate`."""
    return worded(f"`statemodel {name}`", f"`{_COMMANDS.get(name, f'Model.{name}')}`")


def _argument(flag: str) -> str:
    return _ARGUMENTS.get(flag, flag.removeprefix("--").replace("-", "_"))


def printable(text: str) -> str:
    """Replace control characters one for one, so that a file's text cannot steer a terminal or break a picture."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)


def likeness(name: str) -> tuple[str, str]:
    """Names share one of these if they differ only in case, or in letters that look the same."""
    return f"case {name.casefold()}", f"look {name.translate(_LATIN_TWINS)}"


def is_alike(name: str, other: str) -> bool:
    return not set(likeness(name)).isdisjoint(likeness(other))


def suggestion(name: str, known: Iterable[str]) -> str | None:
    """Say which known name was probably meant, and name the letter if the two only look alike."""
    import difflib

    names = list(known)
    for other in names:
        if other != name and other.translate(_LATIN_TWINS) == name.translate(_LATIN_TWINS):
            typed, meant = next(pair for pair in zip(name, other, strict=True) if pair[0] != pair[1])
            return (
                f"`{other}` looks the same, but has a {_script(meant)} `{meant}` where this has a {_script(typed)} one"
            )
    close = [other for other in names if other.casefold() == name.casefold()]
    close = close or difflib.get_close_matches(name, names, n=1)
    return f"did you mean `{close[0]}`?" if close else None


def one_of(names: Sequence[str]) -> str:
    """`a, b or c`."""
    return f"{', '.join(names[:-1])} or {names[-1]}" if len(names) > 1 else "".join(names)


def parameter_hint(name: str, parameters: Sequence[str]) -> str:
    listed = f"its parameters are {', '.join(parameters[:30])}" if parameters else "it has none"
    return suggestion(name, parameters) or listed


def _script(letter: str) -> str:
    return unicodedata.name(letter).split()[0].capitalize()


def _excerpt(span: Span) -> list[str]:
    offset = span.column - 1
    line = span.source.text[span.start - offset :].partition("\n")[0]
    if offset > _EXCERPT_WIDTH - 40:
        line, offset = "..." + line[offset - 60 :], 63
    if len(line) > _EXCERPT_WIDTH:
        line = line[:_EXCERPT_WIDTH] + "..."
    width = max(1, min(span.end - span.start, len(line) - offset))
    return [f"{span.line:>5} | {line}", f"{'':>5} | {' ' * offset}{'^' * width}"]
