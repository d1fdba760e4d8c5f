"""A block diagram's minimal cuts and paths, and its elements by importance."""

from typing import TYPE_CHECKING, Any, TextIO

from statemodel.diagnostics import option, printable
from statemodel.engines.results import float_error
from statemodel.model import numbers
from statemodel.output.digits import estimate_text
from statemodel.output.tables import counted, write_aligned

if TYPE_CHECKING:
    from statemodel.engines.rbd.survey import MinimalSets, Survey

_NAMES_IN_A_LINE = 24


def moment_text(survey: "Survey") -> str:
    function, time = survey.moment
    if time is None:
        return "long-run availability"
    return f"{function} at t = {numbers.show(time, 9)} {survey.model.time_unit.symbol}"


def write_survey(out: TextIO, survey: "Survey", limit: int) -> None:
    if survey.elements == 1:
        return
    value = survey.value(survey.block)
    shown = f"has no value: {value}" if isinstance(value, str) else estimate_text(value, True)
    lines = ["", f"Block {survey.block.label}: {counted(survey.elements, 'element')}, {moment_text(survey)} {shown}"]
    for noun in ("cut", "path"):
        found = survey.minimal_sets(noun == "cut", limit)
        lines += [f"  {line}" for line in (set_lines(found, noun) if found else [f"its {noun}s are too many to count"])]
    out.writelines(printable(line) + "\n" for line in lines)
    if not isinstance(ranked := survey.importances, str):
        out.write("\n")
        write_aligned(out, importance_header(survey), importance_rows(survey, limit))
        if len(ranked) > limit:
            remedy = f"raise {option('--limit')} for them"
            out.write(f"and {counted(len(ranked) - limit, 'more element')}; {remedy}\n")


def set_lines(found: "MinimalSets", noun: str) -> list[str]:
    total = (
        counted(found.total, f"minimal {noun}")
        if found.total < 10**15
        else f"{numbers.show(found.total, 3)} minimal {noun}s"
    )
    if found.total and not found.smallest:
        return [f"{total}, too large to list"]
    lines = [total + f", of which the {len(found.smallest):,} smallest" * (len(found.smallest) < found.total) + ":"]
    for names in found.smallest:
        rest = f", and {len(names) - _NAMES_IN_A_LINE:,} more" * (len(names) > _NAMES_IN_A_LINE)
        lines.append(f"  {{{', '.join(names[:_NAMES_IN_A_LINE])}{rest}}}")
    return lines


def importance_header(survey: "Survey") -> tuple[str, ...]:
    return "Element", "Like it", "Birnbaum importance", f"Un{survey.moment.function}"


def importance_rows(survey: "Survey", limit: int) -> list[tuple[str, ...]]:
    return [
        (name, f"{copies - 1:,} more" * (copies > 1), estimate_text(birnbaum, True, 6), estimate_text(down, True, 6))
        for name, copies, birnbaum, down in ([] if isinstance(survey.importances, str) else survey.importances[:limit])
    ]


def survey_document(survey: "Survey", limit: int) -> dict[str, Any]:
    (function, time), value, ranked = survey.moment, survey.value(survey.block), survey.importances
    document: dict[str, Any] = {"block": survey.block.label, "elements": survey.elements, "function": function}
    document["time"] = None if time is None else float(time)
    document |= (
        {"value": None, "reason": value}
        if isinstance(value, str)
        else {"value": value.nearest, "error": float_error(value)}
    )
    for noun in ("cut", "path"):
        found = survey.minimal_sets(noun == "cut", limit)
        total = found and (found.total if found.total < 10**300 else numbers.show(found.total))
        document |= {f"{noun}_count": total, f"minimal_{noun}s": found.smallest if found else []}
    document["importance"] = [
        {"element": name, "copies": copies, "birnbaum": each.nearest, "error": float_error(each), "down": down.nearest}
        for name, copies, each, down in ([] if isinstance(ranked, str) else ranked[:limit])
    ]
    return document
