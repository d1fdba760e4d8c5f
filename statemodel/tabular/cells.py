"""What a table's cell says, in the model's language: decimal commas, marks of thousands, and units in headings."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import timedelta
from functools import lru_cache
from typing import NamedTuple

from statemodel.model.units import Unit, find_unit
from statemodel.tabular.powers_of_ten import LOWERED, is_flat_power
from statemodel.text import canonical

_INVISIBLE = re.compile("[\u200b-\u200f\u2060\ufeff\xad]")
_NUMBER = re.compile(r"(?<![\w.,])[.,]?[0-9](?:[0-9.,]|[ '](?=[0-9]{3}(?![0-9])))*([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([ ',.])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,]([0-9]+))?")
_DOUBTFUL = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}( .*)?|\d{1,2}:\d\d(:\d\d)?|\d{1,2}[-.][^\W\d]{3,}")
_UNIT = re.compile(r"(?:[×x*]?\s*([0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?))?\s*(/|per\s)?\s*([^\W\d¹]+|%)\.?(\^-1|⁻¹)?")
_SIMPLE = re.compile(r"[0-9]+(?:\.(?![0-9]{3}$)[0-9]+)?(?:[eE][-+]?[0-9]+)?")
_QUANTITY = re.compile(r"([0-9.]+(?:[eE][-+]?[0-9]+)?)(?: \* ([0-9.eE+-]+))?\s*(/|per\s)?\s*([^\W\d]+|%)?\.?")
_DASHES = str.maketrans("‐‒—", "---")
_FULL_WIDTH = {ord("！") + step: ord("!") + step for step in range(ord("~") - ord("!") + 1)}
_TIMES_SIGN = "[×xXхХ*·⋅∗•∙]"
# A raised exponent loses its place when it is pasted: 10⁻⁶ becomes 10−6. With a space on both sides a minus subtracts.
_EXPONENT = (
    r"(?:\s*(?:\^|\*\*)\s*(?:([-+]?[0-9]+)|[({]([-+]?[0-9]+)[)}])|(\s*-[0-9]+|-\s[0-9]+))(?![0-9.,]|\s*(?:\^|\*\*))"
)
_POWER = re.compile(rf"(?:([0-9]+(?:[.,][0-9]+)?)\s*{_TIMES_SIGN}\s*)?10{_EXPONENT}")
_RANGE = re.compile(r"[0-9]\s?-[0-9]")
# A typed `3*105` is arithmetic, on which the language has its own warning.
_LOST_POWER = re.compile(rf"[0-9]\s*(?!\*){_TIMES_SIGN}\s*10(?:\s*[-−–+]\s*[0-9]|[3-9](?![0-9.,]))")
_DIFFERENCE = re.compile(r"[0-9]+\s*\*\s*10(?:\s*-|-\s)(?:[0-2]\s*(?:$|\*)|[0-9]+\s*[-+])")  # As in `2*10-1`.
PIECES = (
    *("pc", "pcs", "piece", "pieces", "ea", "each", "off", "unit", "units", "item", "items", "x", "×", "stk", "szt"),
    *("х", "шт", "штук", "штука", "штуки", "од", "одиниця", "одиниці", "одиниць"),
)
# Abbreviations that tables have and the language has not.
_SHORT_UNITS = {"дн": "day", "сут": "day", "тиж": "week", "тижн": "week", "ч": "h", "мин": "min"}
_TRUTHS = {"істина": "true", "истина": "true", "хибність": "false", "ложь": "false"}


class Cell(NamedTuple):
    text: str
    is_number: bool = False  # Stored as one, so that its spelling is beyond doubt.
    fault: tuple[str, str] | None = None
    is_hidden: bool = False
    is_struck: bool = False
    is_aggregate: bool = False  # Its formula sums up other rows.
    rows_up: int = 0  # How far above its text stands, if it is merged.
    is_spread: bool = False  # It is merged with the cell on its left.


EMPTY = Cell("")


class Row(NamedTuple):
    number: int  # As the spreadsheet shows it.
    cells: list[Cell]


class UnclearError(Exception):
    """The arguments are the cause and the remedy."""


def trimmed(text: str) -> str:
    if not text.isascii():
        text = _INVISIBLE.sub("", unicodedata.normalize("NFC", text)).translate(_FULL_WIDTH)
    return " ".join(text.split())


def number_text(number: object) -> str:
    """A float by its shortest form, and without `.0`, which would pass for a significant digit."""
    return str(number).removesuffix(".0")


def duration_cell(duration: timedelta) -> Cell:
    return Cell(f"{duration / timedelta(hours=1)!r} h", is_number=True)


def is_amount(text: str) -> bool:
    if _SIMPLE.fullmatch(text):
        return True
    return bool(re.match(r"[-+−]?[.,]?[0-9]", text)) and all(
        table_unit(word) or word.lower() in ("e", "е", "per") for word in re.findall(r"[^\W\d]+", _with_powers(text))
    )


def is_pieces(word: str) -> bool:
    return word.lower().removesuffix(".") in PIECES


def without_pieces(text: str) -> str:
    """The number in `2 pcs` or `×2`; any other text as it is."""
    found = re.fullmatch(r"([0-9]+)\s*(\D+)", text)
    if found and is_pieces(found[2]):
        return found[1]
    return text[1:].strip() if re.fullmatch(r"[x×х]\s*[0-9]+", text) else text


def table_unit(word: str) -> Unit | None:
    return find_unit(_SHORT_UNITS.get(word.lower(), word))


def name_and_unit(text: str, is_alone: bool) -> tuple[str, str]:
    """The name and the unit in `t, min`, `lam (1/h)` or `lam [1e-6/h]`. A lone `a,h` is more likely two columns."""
    parts = re.fullmatch(rf"(.*?)\s*(?:[(\[]\s*(.*?)\s*[)\]]|,\s{'+' if is_alone else '*'}(.*))", canonical(text))
    unit = unit_of(parts[2] or parts[3] or "") if parts else ""
    return (parts[1], unit) if parts and unit else (text, "")


def unit_of(text: str) -> str:
    """What stands after a number that is in this unit; empty if it is none."""
    text = re.sub(rf"^(?:1?\s*{_TIMES_SIGN}\s*)?10(?=\s*\^?[(]?[-⁻])", "1*10", canonical(text).strip("()[] "))
    unit = _UNIT.fullmatch(re.sub(r"(?<=[0-9]),? 1(?=/)", "", _with_powers(text)))
    if not (unit and table_unit(unit[3])) or (unit[2] and unit[4]) or _DOUBTFUL.fullmatch(unit[1] or ""):
        return ""
    number, is_rate, word = unit[1], bool(unit[2] or unit[4]), _SHORT_UNITS.get(unit[3].lower(), unit[3])
    if number and is_flat_power(number):
        return ""
    if not is_rate:
        return "" if number else word
    scale = "" if number in (None, "1") else f"* {number.replace(',', '.')} "
    return f"{scale}per {word}"


def use_decimal_commas(texts: Iterable[str], by_default: bool) -> bool:
    marked = {text for text in texts if "," in text or (by_default and "." in text)}
    numbers = (found[0] for text in marked if is_amount(text) for found in _NUMBER.finditer(text))
    marks = {
        found[1] for number in numbers if not _GROUPED.fullmatch(number) and (found := re.search("([.,])", number))
    }
    return "," in marks or (by_default and not marks)


def date_fault(text: str) -> tuple[str, str]:
    return f"`{text}` is a date or a time of day", "format the cell as a number or as text, and type the value again"


def value_text(cell: Cell, unit: str, has_decimal_commas: bool) -> str:
    if cell.fault:
        raise UnclearError(*cell.fault)
    if _SIMPLE.fullmatch(cell.text):
        return f"{cell.text} {unit}" if unit else cell.text
    text = canonical(cell.text).removeprefix("'").removeprefix("+")
    if text.startswith(("#", "=")):
        raise UnclearError(f"`{text}` is a spreadsheet's formula or error, not a value", "mend the cell")
    if not cell.is_number:
        if _DATE.fullmatch(text) and not (_GROUPED.fullmatch(text) or (is_amount(text) and text[-1].isalpha())):
            raise UnclearError(*date_fault(text))
        restored = _with_powers(text)
        is_lost = _LOST_POWER.search(cell.text) and restored == text
        if is_lost or _RANGE.search(restored) or _DIFFERENCE.match(cell.text):
            remedy = "write one value, with an exponent as in `1.5e-4`"
            raise UnclearError(f"`{text}` could be a range, a difference, or a power that has lost its place", remedy)
        text = restored
        # Inside brackets commas separate, and the language has its own check for decimal ones.
        if not re.search(r"[\w]\s*\(|[\[{]", text):
            text = _NUMBER.sub(lambda found: _plain(found[0], found[1] or "", has_decimal_commas), text)
        text = re.sub(r"(?<=[0-9])\s*([^\W\d]+)\.?$", _spelled_out, text)
    text = _TRUTHS.get(text.lower(), text)
    if not unit or re.search(r"[^\W\d]|%", _NUMBER.sub("", text)):
        return text
    return f"{text} {unit}" if _NUMBER.fullmatch(text) else f"({text}) * (1 {unit})"


def amount(cell: Cell, unit: str, has_decimal_commas: bool) -> float:
    """A number, in hours or per hour if it has a unit; NaN for any other cell. Enough to compare rows by."""
    if _SIMPLE.fullmatch(cell.text):
        return float(cell.text) * _size(unit)
    try:
        found = _QUANTITY.fullmatch(value_text(cell._replace(text=without_pieces(cell.text)), unit, has_decimal_commas))
        if not found:
            return math.nan
        size = float(own.size) if (own := find_unit(found[4] or "h")) else math.nan
        return float(found[1]) * float(found[2] or 1) * (1 / size if found[3] else size)
    except (UnclearError, ValueError):
        return math.nan


@lru_cache(maxsize=100)
def _size(unit: str) -> float:
    return amount(Cell(f"1 {unit}", is_number=True), "", False) if unit else 1.0


def _spelled_out(unit: re.Match[str]) -> str:
    if short := _SHORT_UNITS.get(unit[1].lower()):
        return f" {short}"
    return unit[0].removesuffix(".") if find_unit(unit[1]) else unit[0]


def _with_powers(text: str) -> str:
    """`2×10⁻⁶`, `2·10^-6` and `2 x 10−6` at the start of a text as `2e-6`."""
    text = re.sub("[⁻⁺]?[⁰¹²³⁴-⁹]+", lambda raised: "^" + raised[0].translate(LOWERED), canonical(text))
    text = re.sub(r"^([0-9.,]+)[еЕ](?=[-+]?[0-9])", r"\1e", text.translate(_DASHES))
    power = _POWER.match(text)
    if not power or (power[4] and not power[1]):  # A lone `10-6` may be a range.
        return text
    exponent = (power[2] or power[3] or power[4]).replace(" ", "")
    return f"{power[1] or 1}e{exponent}{text[power.end() :]}"


def _plain(number: str, exponent: str, has_decimal_commas: bool) -> str:
    digits = number.removesuffix(exponent)
    if _DOUBTFUL.fullmatch(digits):
        if not exponent and ("," in digits or has_decimal_commas):
            whole, part = re.split("[.,]", digits)
            remedy = f"write `{whole}{part}` for thousands, or `{digits}0` for a fraction"
            raise UnclearError(
                f"`{digits}` could mean {whole}{part} or {f'{whole}.{part}'.rstrip('0').rstrip('.')}", remedy
            )
    elif grouped := _GROUPED.fullmatch(digits):
        digits = digits.replace(grouped[1], "")
    return digits.replace(",", ".") + exponent
