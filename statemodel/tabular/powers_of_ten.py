"""Powers of ten that lost their superscript in pasting: `2×10−6` is 14 as it stands, and `2×106` is 212.

What hardly anyone would write as arithmetic is an error. What may be either is solved as written, with a warning.
"""

import re

from statemodel.diagnostics import Diagnostic, Span
from statemodel.model.units import find_unit

_MANTISSA = r"(?<![\w.])(?P<mantissa>[0-9]+(?:[.,][0-9]+)?)"
_FACTOR = re.compile(rf"(?:{_MANTISSA}[^\S\n]*)?(?P<times>[*×·⋅∗])(?P<gap>[^\S\n]*)$")
_UNSEEN = r"[\u200b-\u200f\u2060\ufeff\xad]*"  # A web page may put these before a superscript.
_DIGITS = rf"(?P<gap>[^\S\n]*){_UNSEEN}(?P<digits>[0-9]{{1,2}})(?!\d|\.\d|[eE][-+\d]|\s*\^)"
_EXPONENT = re.compile(rf"[^\S\n]*{_UNSEEN}[-−–‑]{_DIGITS}")
_PLUS = re.compile(rf"{_UNSEEN}\+{_DIGITS}")
_UNIT = re.compile(r"[^\S\n]*(?:/|per\b)?[^\S\n]*([^\W\d]+)")
_LARGE = re.compile(r"10([3-9]|1[0-2])")  # From a thousand to 1e12. `100`, `1000` and `1024` are themselves.
_DOTTED = re.compile(r"([1-9])\.10")  # The dot of `2·10` is often typed on the line.
_UNREADABLE = re.compile(
    rf"(?:{_MANTISSA}[^\S\n]*[*×·⋅∗∙•xXхХ ][^\S\n]*|(?<![\w.]))"
    r"10(?:[^\S\n]*[-−–‑][^\S\n]*(?P<digits>[0-9]{1,2})(?![\d.])|(?P<raised>[⁻⁺]?[⁰¹²³⁴-⁹]+))"
)
LOWERED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-", "⁺")
_REACH = 40  # The characters to either side that can belong to one number.
_SMALL_EXPONENT = 2  # `2*10-1` is as likely a count as it is 0.2.


def flat_power(number: Span) -> Diagnostic | None:
    """The error or warning for this number, if it looks like the ten of such a power."""
    digits, text = number.text, number.source.text
    if "10" not in digits:
        return None
    factor = _FACTOR.search(text, max(0, number.start - _REACH), number.start)
    exponent = _EXPONENT.match(text, number.end)
    if exponent and digits == "10":
        return _negative_power(number, factor, exponent)
    if exponent and (dotted := _DOTTED.fullmatch(digits)) and not exponent["gap"]:
        whole = number._replace(end=exponent.end())
        return _fault(whole, f"{dotted[1]}e-{exponent['digits']}", is_sure=not whole.text.isascii())
    is_typeset = bool(factor and factor["mantissa"] and factor["times"] != "*")
    if factor and is_typeset and digits == "10" and (plus := _PLUS.match(text, number.end)) and not plus["gap"]:
        whole = Span(number.source, factor.start(), plus.end())
        return _fault(whole, f"{_point(factor['mantissa'])}e{plus['digits']}", is_sure=True)
    if is_typeset and digits == "102":
        return _positive_power(number, factor, "2")
    if large := _LARGE.fullmatch(digits):
        return _positive_power(number, factor, large[1])
    return None


def is_flat_power(digits: str) -> bool:
    """Whether they read as a power of ten whose exponent was lowered, as `106` does."""
    return bool(_LARGE.fullmatch(digits))


def unreadable_power(fault: Span) -> Diagnostic | None:
    """For a syntax error inside `2 x 10-6` or `2×10⁻⁶`: how to write that number."""
    for found in _UNREADABLE.finditer(fault.source.text, max(0, fault.start - _REACH), fault.end + _REACH):
        if found.start() < fault.start < found.end():
            exponent = found["raised"].translate(LOWERED) if found["raised"] else f"-{found['digits']}"
            remedy = f"write `{_point(found['mantissa'] or '1')}e{exponent}`"
            return Diagnostic("a power of ten is written with `e`", Span(fault.source, *found.span()), remedy)
    return None


def _negative_power(ten: Span, factor: re.Match[str] | None, exponent: re.Match[str]) -> Diagnostic | None:
    mantissa, digits, is_tight = factor and factor["mantissa"], exponent["digits"], not exponent["gap"]
    span = Span(ten.source, factor.start() if factor else ten.start, exponent.end())
    is_typeset, has_unit = not span.text.isascii(), _has_unit(span)
    if mantissa:
        is_usual = is_tight and int(digits) > _SMALL_EXPONENT
        is_sure = is_typeset or has_unit or is_usual or (is_tight and not mantissa.isdigit())
        return _fault(span, f"{_point(mantissa)}e-{digits}", is_sure)
    power = f"{'* ' if factor else ''}1e-{digits}"
    if is_tight and is_typeset:
        return _fault(span, power, is_sure=True)
    if has_unit and (is_tight or is_typeset):
        return _fault(span, power, is_sure=_is_rate(span))
    if not factor and (is_tight or is_typeset) and (int(digits) > _SMALL_EXPONENT or is_typeset):
        return _fault(span, power, is_sure=False)
    return None


def _positive_power(number: Span, factor: re.Match[str] | None, exponent: str) -> Diagnostic | None:
    if not factor or not (mantissa := factor["mantissa"]):
        before = number.source.text[max(0, number.start - _REACH) : number.start].lower().split()
        is_period = before[-1:] == ["per"] and exponent in ("6", "9")  # As handbooks give failure rates.
        return _fault(number, f"1e{exponent}", is_sure=False) if is_period else None
    span = number._replace(start=factor.start())
    is_typeset, is_likely = factor["times"] != "*", not factor["gap"] or not mantissa.isdigit() or _has_unit(span)
    if is_typeset or is_likely:
        return _fault(span, f"{_point(mantissa)}e{exponent}", is_sure=is_typeset and is_likely)
    return None


def _has_unit(span: Span) -> bool:
    following = _UNIT.match(span.source.text, span.end)
    return bool(following and find_unit(following[1]))


def _is_rate(span: Span) -> bool:
    return span.source.text[span.end : span.end + _REACH].lstrip().lower().startswith(("/", "per"))


def _point(mantissa: str) -> str:
    return mantissa.replace(",", ".")


def _fault(span: Span, power: str, is_sure: bool) -> Diagnostic:
    remedy = f"write `{power}` for the power; if it is meant as it stands, write its last number with `.0`"
    if is_sure:
        return Diagnostic(f"`{span.text}` looks like a power of ten that has lost its superscript", span, remedy)
    message = f"`{span.text}` is taken as it stands, but may be a power of ten that has lost its superscript"
    return Diagnostic(message, span, remedy, severity="warning")
