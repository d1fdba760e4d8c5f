"""Names and remarks in the plain ASCII that PRISM and Storm read."""

import re
import unicodedata
from collections.abc import Iterable

_RESERVED = frozenset(
    """A bool clock const ctmc C double dtmc E endinit endinvariant endmodule endobservables endplayer endrewards
    endsystem false formula filter func F global G init invariant I int label max mdp min module X nondeterministic
    observable observables of Pmax Pmin P player pomdp popta probabilistic prob pta rate rewards Rmax Rmin R S smg
    stochastic system true U W ma ctmdp floor ceil round pow mod log deadlock multi quantile LRA T
    minmin minmax maxmin maxmax Pminmin Pminmax Pmaxmin Pmaxmax Rminmin Rminmax Rmaxmin Rmaxmax Tmin Tmax LRAmin LRAmax
    Smin Smax csg tsg tptg lts idtmc imdp ipomdp""".split()  # noqa: SIM905
)
_CYRILLIC = dict(
    zip(
        "абвгґдеєжзиіїйклмнопрстуфхцчшщьюяёыэъ",
        "a b v h g d e ie zh z y i i i k l m n o p r s t u f kh ts ch sh shch - iu ia e y e -".split(),  # noqa: SIM905
        strict=True,
    )
)


def ascii_text(text: str) -> str:
    """On one line, so that it stays inside a comment."""
    return " ".join("".join(map(_spelt, text)).split())


def remark(*texts: str) -> str:
    """A comment for the end of a line, if there is anything to say."""
    return f"  // {ascii_text('; '.join(filter(None, texts)))}" if any(texts) else ""


def _spelt(letter: str) -> str:
    if letter.isascii():
        return letter if letter.isprintable() else " "
    words = unicodedata.name(letter, "").split()
    if letter.lower() in _CYRILLIC or words[:1] == ["GREEK"]:
        name = _CYRILLIC.get(letter.lower(), words[-1].lower().replace("lamda", "lambda")).strip("-")
        return name.capitalize() if letter.isupper() else name
    return unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode() or "?"


class Names:
    """Each identifier is given out once. PRISM takes no keyword as a name, not even in quotes."""

    def __init__(self) -> None:
        self._taken = set(_RESERVED)

    def new(self, name: str) -> str:
        found, number = identifier(name), 1
        while found in self._taken:
            found, number = f"{identifier(name).rstrip('_')}_{number}", number + 1
        self._taken.add(found)
        return found

    def own(self, names: Iterable[str]) -> dict[str, str]:
        """For the author's names. Those that PRISM can read go first, so that none comes to mean another thing."""
        return {name: self.new(name) for name in sorted(dict.fromkeys(names), key=lambda n: identifier(n) != n)}


def identifier(name: str) -> str:
    stem = name if re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) else re.sub(r"\W+", "_", ascii_text(name)).strip("_")
    stem = stem if stem[:1].isalpha() else f"n{stem}"
    return f"{stem}_" if stem in _RESERVED else stem
