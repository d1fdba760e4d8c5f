"""Messages for syntax errors: the usual slips by name, and otherwise what was expected."""

import unicodedata

from statemodel.diagnostics import Diagnostic, one_of, origin_of, suggestion, worded
from statemodel.frontends.language.tokens import Word, decimal_comma
from statemodel.model.units import UNITS, find_unit
from statemodel.tabular.powers_of_ten import unreadable_power

_FOREIGN_SYMBOLS = {
    "&&": "write `and`",
    "&": "write `and`",
    "||": "write `or`",
    "|": "write `or`",
    "!": "write `not`",
    "**": "write `^` for a power",
    "²": "write `^2`",
    "³": "write `^3`",
    **dict.fromkeys("⁰¹⁴⁵⁶⁷⁸⁹⁻", "write a power with `^`, as in `10^-5`, or write `1e-5`"),
    "?": "write `if C then A else B`",
    "…": "a range has two dots, as in `0..2`",
    "—": "write `-` for minus",
    "'": "text goes in double quotes, and a change is written `x := 1`",
}
_FALSE_FRIENDS = dict.fromkeys(("года", "лет"), "write `year` or `рік`; `год` is the Ukrainian hour")
_FALSE_FRIENDS |= {"m": "write `min` or `month`", "м": "write `хв` or `міс`", "fpmh": "write `per 1e6 h`"}
_FALSE_FRIENDS |= dict.fromkeys(("failure", "failures", "times"), "leave this word out, as in `3 per year`")
_FOREIGN_KEYWORDS = {"const": "param", "constant": "param", "parameter": "param", "var": "component"}
_FOREIGN_KEYWORDS |= {"variable": "component", "transition": "event", "rule": "event", "formula": "let"}
_FORMS = {
    "model": 'model "title"',
    "time": "time unit h",
    "param": 'param NAME = VALUE "description"',
    "let": "let NAME = FORMULA, or let NAME(x, y) = FORMULA",
    "component": "component NAME : 0..2 = INITIAL, with `bool` or `{a, b}` as other domains",
    "event": "event NAME when CONDITION rate RATE do NAME := VALUE",
    "states": "states NAME : CONDITION",
    "measure": "measure NAME = availability(up)",
    "part": "part NAME(ARGUMENTS) { declarations }",
    "use": "use NAME : PART(VALUES), or use NAME[N] : PART(VALUES)",
    "import": 'import "file.sam"',
    "block": "block NAME = series(a, parallel(b, c)), or a law such as exponential(1e-5 / h)",
}
DECLARATION_WORDS = tuple(_FORMS)
_OPERATORS = {"+", "-", "*", "/", "^", "per", "and", "or", "in", "COMPARATOR", "UNIT_WORD", "[", "(", "."}
_TERMINAL_NAMES = {"NAME": "a name", "STRING": "text in quotes", "UNIT_WORD": "a unit", "$END": "nothing more"}


def explain(words: list[Word], at: int, expected: set[str]) -> Diagnostic:
    """`expected` holds keywords and symbols as spelt, and the other terminals by name."""
    word = words[at]
    previous = words[at - 1] if at else word
    if power := unreadable_power(word.span):
        return power
    special = _misplaced(word, expected) or decimal_comma(words, at)
    if word.kind == "symbol":
        special = special or _habit(words, at, expected) or _symbol_slip(word, previous, expected)
    elif word.kind == "number" and previous.kind == "number":
        is_per = word.text == "1" and words[at + 1].text == "/"
        remedy = f"write `{previous.text} / {words[at + 2].text}`" if is_per else "write a number without spaces"
        special = Diagnostic("two numbers in a row", previous.span.to(word.span), remedy)
    elif word.kind == "number" and at > 1 and words[at - 2].kind == "number" and find_unit(previous.text):
        remedy = f"write `{words[at - 2].text} {previous.text} + {word.text} {words[at + 1].text}`, or use one unit"
        special = None if word.starts_line else Diagnostic("two amounts in a row", word.span, remedy)
    elif word.kind == "word":
        special = special or _missing_syntax(word, words[at + 1], expected) or _word_slip(word, previous, expected)
    if special:
        return special
    unfinished = word.kind == "end" or (word.text.lower() in DECLARATION_WORDS and word.starts_line and at > 0)
    starts = (w for w in reversed(words[:at]) if w.kind == "word" and w.text.lower() in _FORMS and w.starts_line)
    form = next((f"the form is: {_FORMS[start.text.lower()]}" for start in starts), None)
    if unfinished and at:
        return Diagnostic(f"expected {_alternatives(expected)} after `{previous.span.text}`", previous.span, form)
    found = f"`{word.span.text}`" if word.text else "nothing"
    return Diagnostic(f"expected {_alternatives(expected)}, found {found}", word.span, form)


def _misplaced(word: Word, expected: set[str]) -> Diagnostic | None:
    text = word.text.lower() if word.kind == "word" and "param" in expected else ""
    if text in ("measure", "import", "model") and text not in expected:
        return Diagnostic(f"`{text}` cannot stand inside a part", word.span, "move it out, or close the part with `}`")
    return None


def _habit(words: list[Word], at: int, expected: set[str]) -> Diagnostic | None:
    """Notations of other languages and of spreadsheets."""
    word, previous, following = words[at], words[max(at - 1, 0)], words[at + 1]
    text, is_lone_value = word.text, "$END" in expected and "param" not in expected
    if text in ("+", "-") and ":=" in expected and following.text in (text, "="):
        remedy = f"write `x := x {text} 1`"
        return Diagnostic(f"there is no `{text}{following.text}`", word.span.to(following.span), remedy)
    if previous.text == "=" and text in ("<", ">") and previous.span.end == word.span.start:
        return Diagnostic(f"there is no `={text}`", previous.span.to(word.span), f"write `{text}=`")
    if text == "[" and previous.kind == "number" and find_unit(following.text):
        return Diagnostic("a unit takes no brackets", word.span, f"write `{previous.text} {following.text}`")
    if is_lone_value and text == "..":
        return Diagnostic(
            "one value is needed here, not a range",
            word.span,
            worded("`sweep --vary` takes ranges", "`Model.sweep` takes ranges"),
        )
    if is_lone_value and text == ":" and previous.kind == following.kind == "number":
        remedy = f"in `{origin_of('--vary')}` a range is LOW..HIGH:POINTS, as in `1..9:5`; a time is written `90 min`"
        return Diagnostic("`:` cannot join numbers", word.span, remedy)
    if is_lone_value and text in (",", ";") and following.kind == "word" and words[at + 2].text == "=":
        return Diagnostic("one parameter is given at a time", word.span, "repeat the option for each")
    return None


def _symbol_slip(word: Word, previous: Word, expected: set[str]) -> Diagnostic | None:
    text = word.text
    if text in ("=", "==") and ":=" in expected:
        return Diagnostic(f"a change is written with `:=`, not `{text}`", word.span, "write `x := VALUE`")
    if text == ":=" and "COMPARATOR" in expected:
        return Diagnostic("`:=` cannot stand here", word.span, "compare with `=`; put `;` between changes, `do` before")
    if text == "," and ";" in expected:
        return Diagnostic("changes are separated by `;`, not by a comma", word.span)
    if text in ("<", "<=", ">", ">=", "=") and "and" in expected and "COMPARATOR" not in expected:
        return Diagnostic("comparisons cannot be chained", word.span, "write `a < b and b < c`")
    if text == "/" and previous.text == "/":
        return Diagnostic("`//` does not start a comment", previous.span.to(word.span), "comments start with `#`")
    if text in ('"', "“", "„", "”", "«"):
        return Diagnostic("this text has no closing quote on its line", word.span, 'end it with `"`')
    if text in _FOREIGN_SYMBOLS:
        return Diagnostic(f"`{text}` is not part of the language", word.span, _FOREIGN_SYMBOLS[text])
    if not text.isascii() or not text.isprintable():
        name = unicodedata.name(text, "a control character").lower()
        return Diagnostic(f"unexpected character U+{ord(text):04X} ({name})", word.span, "delete it, or retype it")
    return None


def _missing_syntax(word: Word, following: Word, expected: set[str]) -> Diagnostic | None:
    text = word.text.lower()
    if "do" in expected and following.text == ":=":
        return Diagnostic("`do` is missing before this change", word.span, f"write `do {word.text} := …`")
    if (
        text in ("when", "rate", "after", "immediately", "every", "at")
        and {"param", "event"} <= expected
        and following.text != "="
    ):
        return Diagnostic("this rule belongs to no event", word.span, "put an event's rules together in `{ … }`")
    if text == "if" and "when" in expected:
        return Diagnostic("a rule's condition starts with `when`", word.span, "write `when CONDITION`")
    if text in _FOREIGN_KEYWORDS and word.starts_line and "param" in expected and following.kind == "word":
        return Diagnostic(f"`{text}` is not a keyword", word.span, f"the form is: {_FORMS[_FOREIGN_KEYWORDS[text]]}")
    if text in ("where", "when") and {"if", "for"} <= expected and "when" not in expected:
        return Diagnostic("a loop's filter starts with `if`", word.span, "write `for i in 1..N if CONDITION`")
    if text == "mod" and "*" in expected:
        return Diagnostic("`mod` is a function", word.span, "write `mod(a, b)`")
    if text == "if" and {")", "*"} <= expected:
        return Diagnostic("`if` cannot follow a value", word.span, "write `(if C then A else 0)`")
    if following.text == "=" and word.starts_line and "param" in expected and text not in DECLARATION_WORDS:
        return Diagnostic("this line starts with no keyword", word.span, f"write `param {word.text} = …`")
    return None


def _word_slip(word: Word, previous: Word, expected: set[str]) -> Diagnostic | None:
    text = word.text.lower()
    if text in DECLARATION_WORDS:
        return None
    if text in ("if", "not") and "NUMBER" in expected:
        form = "(if C then A else B)" if text == "if" else "(not C)"
        return Diagnostic(f"`{text}` needs brackets here", word.span, f"write `{form}`")
    keywords = [terminal for terminal in expected if terminal.isalpha() and terminal.islower()]
    if previous.kind == "number" and text[0] == "е" and previous.span.end == word.span.start:
        return Diagnostic("this exponent has a Cyrillic `е`", word.span, "retype it as a Latin `e`")
    if "UNIT_WORD" in expected and not word.starts_line and text not in ("do", "when", "rate", "after", "with", "else"):
        remedy = _FALSE_FRIENDS.get(text) or suggestion(text, [*keywords, *UNITS])
        if previous.kind == "number":
            product = f"for a product, write `{previous.text} * {word.text}`"
            remedy = f"{remedy} ({product})" if remedy else product
        return Diagnostic(
            f"`{word.text}` is not a unit", word.span, remedy or "use ms, s, min, h, day, week, month or year"
        )
    if find_unit(text) and "*" in expected and not word.starts_line:
        remedy = (
            f"write `{previous.span.text} * 1 {word.text}`"
            if previous.kind == "word"
            else f"multiply by `1 {word.text}`"
        )
        return Diagnostic("a unit can follow only a number", word.span, remedy)
    if remedy := suggestion(text, keywords):
        return Diagnostic(f"expected {_alternatives(expected)}, found `{word.text}`", word.span, remedy)
    return None


def _alternatives(expected: set[str]) -> str:
    if "NUMBER" in expected and "NAME" in expected:
        return "a value"
    if "*" in expected:
        expected = expected - _OPERATORS - ({"="} if "COMPARATOR" in expected else set())
    declaration = "param" in expected
    if declaration:
        expected = expected - {*DECLARATION_WORDS, "$END", "STRING"}
    names = sorted(_TERMINAL_NAMES.get(terminal, f"`{terminal}`") for terminal in expected - {"NUMBER"})
    if declaration:
        names.append("a declaration such as `param` or `event`")
    return one_of(names)
