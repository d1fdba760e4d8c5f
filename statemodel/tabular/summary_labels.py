"""What a row's label says about its being a sum or a statistic. No list of words is whole, so this is only evidence."""

import re
from collections.abc import Sequence
from enum import IntEnum
from functools import cache

from statemodel.tabular import cells
from statemodel.tabular.cells import Row
from statemodel.tabular.layout import is_numbering
from statemodel.tabular.table import Column, Table

_PATTERN_ROWS = 12  # The last ones, which show how the rows are named.


class Label(IntEnum):
    """From the weakest evidence to the strongest."""

    ORDINARY = 0
    HINT = 1  # `Board`, `System`: a name that a sum may have too.
    PHRASE = 2  # `Total pressure sensor`, `Max 232`.
    ODD = 3  # None where the other rows have one, or a word where they have numbers.
    NAMED = 4  # `Total for board A`, `Board A total`: a sum, but perhaps of rows that are not here.
    STATISTIC = 5  # `Mean life`, `Max`.
    TOTAL = 6  # `Σ`, `Grand total`.


_TOTALS = re.compile(
    r"""(sub|grand)?totals?|sums?|summary|summed|overall|altogether|σ(λ|n|t)?|λσ|∑
    |разом|[ву]сього|загалом|сума|сумарн\w+|загальн\w+|підсум\w+|итог\w*|всего|сумма|суммарн\w+
    |gesamt|(gesamt|zwischen)?summe|insgesamt|razem|suma|ogółem|somme|totale|totaal|celkem|summa|合计|合計""",
    re.VERBOSE,
)
_WORDS_FOR = {
    "mean": r"mean|average|avg|mttf|mtbf|mttr|середн\w+|сер|средн\w+|mittelwert|moyenne|średnia",
    "median": "median|медіана|медиана",
    "minimum": r"min|minimum|shortest|мін|мінім\w+|мин|миним\w+",
    "maximum": r"max|maximum|longest|макс|максим\w+",
    "standard deviation": "sd|std|stdev|stddev|deviation|відхилення|скв",
    "variance": "variance|дисперсія",
    "count": "count|кількість",
    "range": "range|розмах",
}
_STATISTICS = re.compile("|".join(_WORDS_FOR.values()))
# Words that say what is summed, and name nothing.
_FILLERS = re.compile(
    r"""grand|sub|all|the|of|in|to|on|standard|st|dev|sample|arithmetic|value|failures?|rates?|λ|lambda|fit|life|lives
    |lifetime|times?|test|repair|hours|h|days|parts|units?|items|значення|інтенсивність|відмов[и]?|час|напрацювання
    |наробіток|до|на|відмову|год|стандартне|квадратичне|арифметичне|значение|время|наработка|усе|все""",
    re.VERBOSE,
)
_PREPOSITIONS = ("for", "of", "per", "по", "за", "для", "на", "у", "в")
_WHOLES = re.compile(
    "all|whole|entire|combined|result|system|subsystem|board|assembly|усе|все|результат|система|плата|виріб"
)
_ADJECTIVES = re.compile(r"overall|summary|summed|загальн\w+|сумарн\w+|суммарн\w+")
_REMAINDERS = re.compile(r"others?|rest|remaining|misc\w*|інш\w+|решт\w+|проч\w+|остальн\w+")
# What is worked out from the rows, or set beside them. The symbols may name units too.
_RESULTS = re.compile(
    r"""((failure|hazard|repair)\ rate|test\ (duration|time|length)|sample\ size|number\ of|weibull|confidence
    |coefficient\ of|інтенсивність|тривалість\ випробув\w+|обсяг\ вибірки|коефіцієнт\ варіації
    |параметр\ (форми|масштабу))\b""",
    re.VERBOSE,
)
_SYMBOLS = re.compile(
    r"""^(λ|lambda|β|beta|η|eta|α|alpha|μ|mu|sigma|shape|scale|slope|cv|n|r²|r2|rate|duration|[bl](1|5|10|50))
    (\ life|\ ?[(,:=].*)?$|^[0-9.,]+\ ?%$|percentil|qua[nr]til|квантил
    |\b(target|goal|margin|require\w*|budget|reliability|availability|вимог\w+|норм[аи]|запас(ом|у)?)\b""",
    re.VERBOSE,
)
_ANY = re.compile(
    "|".join(rf"(?<![^\W_])(?:{each.pattern})(?![^\W_])" for each in (_TOTALS, _STATISTICS, _WHOLES)), re.X
)


def _words_of(text: str) -> list[str]:
    return re.findall(r"[^\W_]+|∑", text.casefold())


def may_name_a_part(text: str) -> bool:
    """Of labels that name a sum: `Overall` and `Connectors total` may stand for items that have no other row."""
    words = _words_of(text)
    totals = [word for word in words if _TOTALS.fullmatch(word)]
    if totals and any(map(_REMAINDERS.fullmatch, words)):
        return True
    if not totals or any(map(_WHOLES.fullmatch, words)):
        return False
    if all(map(_ADJECTIVES.fullmatch, totals)):
        return True
    return label_of(text) == Label.NAMED and words[0] not in totals and "subtotal" not in totals


def is_bare_total(text: str) -> bool:
    return all(word in ("grand", "sub") or _TOTALS.fullmatch(word) for word in _words_of(text))


def names_a_result(text: str, is_set_apart: bool) -> bool:
    """As `Failure rate` does anywhere, and `Beta` or `Target` does apart from the records."""
    return bool(_RESULTS.match(text.casefold()) or (is_set_apart and _SYMBOLS.search(text.casefold())))


def statistics_named(text: str) -> set[str]:
    words = _words_of(text)
    return {name for name, spellings in _WORDS_FOR.items() if any(re.fullmatch(spellings, word) for word in words)}


def label_of(text: str) -> Label:
    if not _ANY.search(text := text.casefold()):
        return Label.ORDINARY
    words = _words_of(text)
    totals = [at for at, word in enumerate(words) if _TOTALS.fullmatch(word)]
    has_statistic = any(map(_STATISTICS.fullmatch, words))
    if not totals and not has_statistic:
        is_a_whole = all(_WHOLES.fullmatch(word) or _FILLERS.fullmatch(word) for word in words)
        return Label.HINT if is_a_whole else Label.ORDINARY
    if re.fullmatch(r"total failure|загальна відмова", " ".join(words)):
        return Label.PHRASE
    if all(any(each.fullmatch(word) for each in (_TOTALS, _STATISTICS, _FILLERS)) for word in words):
        return Label.TOTAL if totals else Label.STATISTIC
    if totals:
        after = words[totals[0] + 1 :]
        is_set_off = re.match(r"\w+\s*[:(,–—]|\w+ -|subtotal|σ|∑|разом|[ву]сього|итого", text) and totals[0] == 0
        if not after or after[0] in _PREPOSITIONS or after[0].isdigit() or _WHOLES.fullmatch(after[0]) or is_set_off:
            return Label.NAMED
    return Label.PHRASE


class RowLabels:
    """Each row's label, and what it says."""

    def __init__(self, table: Table, figures: Sequence[Column], statuses: Column | None) -> None:
        self._table = table
        self._numbering = next(filter(is_numbering, table.columns), None)
        last = max(column.position for column in figures)
        leading = [column for column in table.columns if column.position < last or column is table.columns[0]]
        trailing = [column for column in table.columns if column not in leading]
        kind_of = cache(label_of)
        self.texts, self.kinds = list[str](), list[Label]()
        names = [column for column in leading if column.position not in {each.position for each in figures}]
        names = [column for column in names if column != statuses]
        for row in table.rows:
            words = _words(table, row, leading)
            # A remark labels only a row that has no name or number.
            if not any(table.text(row, column) for column in names):
                words += _words(table, row, trailing)
            text = max(words, key=kind_of, default="")
            self.texts.append(text if kind_of(text) or not statuses or text != table.text(row, statuses) else "")
            self.kinds.append(kind_of(text))
        self.first_names = [table.text(row, names[0]) if names else "" for row in table.rows]
        if names:
            self._mark_odd(names)

    def _mark_odd(self, names: list[Column]) -> None:
        table = self._table
        named = [[text for column in names if (text := table.text(row, column))] for row in table.rows]
        # A row without a name stands out only among rows that have one.
        odd = [at for at, texts in enumerate(named) if not any(map(is_telling, texts))]
        if 2 * len(odd) >= len(named):
            odd = []
        numbered = [at for at, row in enumerate(table.rows) if _is_number(table.text(row, names[0]))]
        if len(names) == 1 and len(numbered) > 2 and numbered[-1] == len(numbered) - 1:
            odd += [at for at in range(len(numbered), len(named)) if not _is_like_a_number("".join(named[at]))]
        for at in odd:
            self.kinds[at] = max(self.kinds[at], Label.ODD)
        shapes = [_shape("".join(texts)) for texts in named[-_PATTERN_ROWS:]]
        if len(shapes) > 3 and len(set(shapes[:-1])) == 1 and "0" in shapes[0] and "0" not in shapes[-1]:
            self.kinds[-1] = max(self.kinds[-1], Label.HINT)  # As `Peak` after P1, P2 and P3.
        if len(names) > 1 and len(numbered) > len(named) / 2:
            for at, row in enumerate(table.rows):
                if not table.text(row, names[0]):
                    self.kinds[at] = max(self.kinds[at], Label.HINT)

    def is_counted(self, at: int) -> bool:
        """Whether the row has a number as the others do, such as 5 or P-5, which a sum would not have."""
        table = self._table
        if self._numbering:
            return bool(re.search(r"\d", table.text(table.rows[at], self._numbering)))
        shapes = {_shape(self.texts[each]) for each in (at, at - 1 if at else 1)}
        return len(shapes) == 1 and "0" in shapes.pop()

    def footer(self) -> range:
        """The last rows, if those above have names such as `P-1`, and they have none."""
        names, start = self.first_names, len(self.first_names)
        shape = _shape(names[0]) if names else ""
        while start and not _is_like_a_number(name := names[start - 1]) and _shape(name) != shape:
            start -= 1
        above = names[max(start - _PATTERN_ROWS, 0) : start]
        has_pattern = len(above) > 2 and all(re.search(r"\d", name) for name in above)
        if has_pattern and any(re.fullmatch(r"[BL]\d+", name, re.I) for name in above):
            while start < len(names) and re.fullmatch(r"[BL]\d+", names[start], re.I):
                start += 1  # After `B9`, `B10` is a unit.
        return range(start, len(names)) if has_pattern else range(0)

    def names_a_sum(self, at: int) -> bool:
        return any(label_of(word) == Label.TOTAL for word in self.texts[at].split())


def _words(table: Table, row: Row, columns: Sequence[Column]) -> list[str]:
    texts = (table.text(row, column) for column in columns)
    return [text for text in texts if text[:1].isalpha() or (is_telling(text) and not cells.is_amount(text))]


def is_telling(text: str) -> bool:
    return bool(text.strip("-–—=*×x. "))


def _shape(name: str) -> str:
    """The same for names that differ only in their numbers, such as `P-1` and `P-12`."""
    return re.sub(r"\d+", "0", name)


def _is_number(text: str) -> bool:
    return text.rstrip(".").isdigit()


def _is_like_a_number(text: str) -> bool:
    """`4a` and `A1` are, but `B10` and `90 %` are not."""
    return bool(re.search("[0-9]", text)) and not re.search(r"^[BL]10\b|%|percentil|qua[nr]til|квантил", text, re.I)
