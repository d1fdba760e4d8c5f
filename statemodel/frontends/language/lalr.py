"""The parsers of the bundled grammars, which are fed one token at a time."""

from contextlib import suppress
from importlib.util import cache_from_source
from pathlib import Path
from typing import Any

from lark import Lark, Token, Transformer
from lark.exceptions import UnexpectedToken
from lark.parsers.lalr_analysis import Shift

from statemodel import bundled, limits
from statemodel.diagnostics import error
from statemodel.frontends.language.tokens import Word

_DEEPEST_STACK = limits.NESTING * 10


class UnexpectedError(Exception):
    def __init__(self, expected: set[str]) -> None:
        self.expected = expected  # Keywords and symbols as they are spelt, and the names of other terminals.


class Grammar:
    def __init__(self, name: str, starts: list[str], builder: Transformer[Token, Any]) -> None:
        text = (bundled.folder("grammars") / f"{name}.lark").read_text(encoding="utf-8")
        # Building the tables takes longer than solving a small model. They are kept where Python keeps this module's
        # bytecode, since lark's default, a shared temporary folder, is no place for a pickle.
        tables = Path(cache_from_source(__file__)).with_suffix(f".{name}.tables")
        with suppress(OSError):
            tables.parent.mkdir(parents=True, exist_ok=True)
        self.lark = Lark(text, parser="lalr", lexer="basic", start=starts, transformer=builder, cache=str(tables))
        self.literals = {terminal.pattern.value: terminal.name for terminal in self.lark.terminals}


class Feed:
    """One run of a grammar's parser."""

    def __init__(self, grammar: Grammar, start: str) -> None:
        self._literals = grammar.literals
        self._parser: Any = grammar.lark.parse_interactive("", start)

    @property
    def choices(self) -> dict[str, object]:
        """The terminals that may come next, with some that then fail."""
        found: dict[str, object] = self._parser.choices()
        return found

    def take(self, terminal: str, word: Word) -> Any:
        """After the last token it gives what was built."""
        stack = self._parser.parser_state.state_stack[-_DEEPEST_STACK:]
        if len(stack) == _DEEPEST_STACK:
            raise error(f"this is nested more than {limits.NESTING} deep", word.span)
        try:
            return self._parser.feed_token(Token(terminal, word))
        except UnexpectedToken:
            spellings = {name: text for text, name in self._literals.items()}
            names = filter(str.isupper, self._parser.parser_state.parse_conf.states[stack[-1]])
            raise UnexpectedError({spellings.get(name, name) for name in names if self.accepts(name, stack)}) from None

    def accepts(self, terminal: str, stack: list[int] | None = None) -> bool:
        configuration = self._parser.parser_state.parse_conf
        table, states = configuration.states, list(stack or self._parser.parser_state.state_stack)
        while terminal in table[states[-1]]:
            action, rule = table[states[-1]][terminal]
            if action is not Shift:
                del states[len(states) - len(rule.expansion) :]
                states.append(table[states[-1]][rule.origin.name][1])
            if action is Shift or states[-1] == configuration.end_state:
                return True
        return False
