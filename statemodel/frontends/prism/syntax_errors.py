"""Why PRISM text is not read: a feature that is not supported, by its name, or else a slip of syntax."""

from statemodel.diagnostics import Diagnostic, error, one_of
from statemodel.frontends.language.tokens import Word, decimal_comma

_OTHER_TYPES = {
    "dtmc": "discrete-time Markov chains",
    "probabilistic": "discrete-time Markov chains",
    "mdp": "Markov decision processes",
    "nondeterministic": "Markov decision processes",
    "ctmdp": "continuous-time Markov decision processes",
    "ma": "Markov automata",
    "pta": "probabilistic timed automata",
    "pomdp": "partially observable models",
    "popta": "partially observable models",
    "smg": "stochastic games",
    "csg": "stochastic games",
    "tsg": "stochastic games",
    "tptg": "stochastic games",
    "lts": "labelled transition systems",
    "idtmc": "interval models",
    "imdp": "interval models",
}
_IN_MODELS = {
    "system": ("`system … endsystem` composition", "without it, modules synchronise on the actions that they share"),
    "invariant": ("an `invariant` of a timed automaton", None),
    "clock": ("a `clock` of a timed automaton", None),
    "int": ("an unbounded `int` variable", "give it a range, as in `x : [0..100]`"),
    "observables": ("an `observables` block", None),
    "observable": ("an `observable`", None),
    "player": ("a `player` of a game", None),
}
_IN_PROPERTIES = {
    "filter": ("a `filter`", "properties are evaluated in the initial state"),
    "multi": ("a multi-objective property (`multi`)", None),
    "quantile": ("a `quantile`", "give a measure such as `T90 = life(up, 0.9)`"),
    "X": ("the next operator `X`", None),
    "W": ("weak until (`W`)", "`a W b` has the probability `1 - P=? [ !b U !a & !b ]`"),
    "E": ("the CTL quantifier `E`", None),
    "A": ("the CTL quantifier `A`", None),
    "T": ("Storm's operator `T`", "use a reward of 1 in every state"),
    "LRA": ("Storm's operator `LRA`", "write `S`"),
}
_LTL = ("LTL (a nested or combined temporal operator)", "a path is one `F`, `G` or `U` over sets of states")
_TEMPORAL = ("F", "G", "U")
_WORDS = {
    "NAME": "a name",
    "STRING": "a name in quotes",
    "PRIMED": "a primed variable such as `x'`",
    "RELATION": "a comparison",
}


def require_ctmc(words: list[Word]) -> None:
    """The type stands among the top-level items, so after `;`, the end of a block, or nothing."""
    for before, word, after in zip([None, *words], words, words[1:], strict=False):
        if word.kind == "word" and (not before or before.text == ";" or before.text.startswith("end")):
            if word.text in _OTHER_TYPES and (after.kind in ("word", "end")):
                message = f"{_OTHER_TYPES[word.text]} (`{word.text}`) are not supported"
                raise error(message, word.span, "only `ctmc` models are read")
            if word.text in ("ctmc", "stochastic"):
                return
    message = "a PRISM file that states no type is a Markov decision process (`mdp`), which is not supported"
    raise error(message, words[0].span, "if its numbers are rates, write `ctmc` first")


def explain(words: list[Word], at: int, expected: set[str], in_properties: bool) -> Diagnostic:
    word, before = words[at], words[max(at - 1, 0)]
    if comma := decimal_comma(words, at):
        return comma
    if found := _in_a_property(words, at, expected) if in_properties else _in_a_model(word, before):
        culprit, (feature, remedy) = found
        return Diagnostic(f"{feature} is not supported", culprit.span, remedy)
    if "/*" in (before.span.text + word.span.text, word.span.source.text[word.span.start :][:2]):
        return Diagnostic("PRISM has no `/* … */` comments", word.span, "start each line with `//`")
    if word.text == "(" and before.kind == "word" and not word.starts_line:
        remedy = "the functions are min, max, floor, ceil, round, pow, mod and log"
        return Diagnostic(f"there is no function `{before.text}`", before.span, remedy)
    if ";" in expected and (word.starts_line or word.kind == "end"):
        return Diagnostic("a `;` is missing after this", before.span)
    shown = "the end of the text" if word.kind == "end" else f"`{word.span.text[:40]}`"
    return Diagnostic(f"{shown} cannot stand here", word.span, f"expected {_listed(expected)}")


_Found = tuple[Word, tuple[str, str | None]] | None


def _in_a_model(word: Word, before: Word) -> _Found:
    if word.text in _OTHER_TYPES:
        return word, (f"a second model type (`{word.text}`)", None)
    if word.text in _IN_MODELS and (word.text != "int" or before.text == ":"):
        return word, _IN_MODELS[word.text]
    if before.text == "invariant":
        return before, _IN_MODELS["invariant"]
    return (word, ("an interval of rates", None)) if (before.text, word.text) == ("->", "[") else None


def _in_a_property(words: list[Word], at: int, expected: set[str]) -> _Found:
    word, before = words[at], words[max(at - 1, 0)]
    head = words[max(at - (2 if word.text == "?" else 3), 0)]  # As in `Pmax=?` and `Pmax>0 [`.
    if word.text in ("?", "[") and head.kind == "word" and head.text in _IN_PROPERTIES:
        return head, _IN_PROPERTIES[head.text]
    if word.kind == "word" and word.text in _TEMPORAL:
        return word, _LTL
    if before.kind == "word" and before.text in _TEMPORAL and _is_inner(words, at - 1) and word.text != "]":
        return before, _LTL
    if word.text in ("{", "^") and before.text in ("F", "G", "U", "C"):
        return word, ("a bound on a reward or on steps", None)
    if word.text in ("<", "<=", ">", ">=", "[") and before.text == "F":
        return word, ("a time bound on `F` in a reward", "use `C<=TIME`")
    if word.text == "{":
        return word, ("a filter (`{…}`)", _IN_PROPERTIES["filter"][1])
    if word.text == "R" and "U" in expected:
        return word, ("release (`R`)", "`a R b` has the probability `1 - P=? [ !a U !b ]`")
    if "]" in expected and before.text == ")" and word.text in ("&", "|", "=>", "<=>"):
        return word, _LTL
    if word.text == "<" and word.span.source.text.startswith("<<", word.span.start):
        return word, ("a coalition of players (`<<…>>`)", None)
    if word.text == "?" and before.text == "=":
        return word, ("this operator", "a query is `P=?`, `S=?` or `R=?`")
    known = (each for each in (word, before) if each.kind == "word" and each.text in _IN_PROPERTIES)
    return next(((each, _IN_PROPERTIES[each.text]) for each in known), None)


def _is_inner(words: list[Word], at: int) -> bool:
    """Whether an `F`, `G` or `U` stands where it was read as a name."""
    return words[at - 1].text != "[" and (words[at].text != "U" or words[at - 1].kind == "symbol")


def _listed(expected: set[str]) -> str:
    if "NUMBER" in expected:
        return "an expression"
    if "+" in expected and "*" in expected:
        expected = expected - {*"+-*/^&|=?", "!=", "=>", "<=>", "RELATION"} | {"an operator"}
    names = [_WORDS.get(each, each if " " in each else f"`{each}`") for each in sorted(expected - {"$END", "TITLE"})]
    return one_of(names)
