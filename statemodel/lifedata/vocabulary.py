"""The headings and the words of status that a table of failures may use."""

import re
from functools import lru_cache

from statemodel.model.units import Unit
from statemodel.tabular.cells import table_unit


def _meanings(spellings: dict[str, str]) -> dict[str, str]:
    return {word.strip(): meaning for meaning, words in spellings.items() for word in words.split(",")}


ROLES = _meanings(
    {
        "time": """time, times, t, life, lives, lifetime, age, duration, ttf, ttr, failure time, failure times,
            time to failure, to failure, repair time, repair times, time to repair, operating time, час, напрацювання,
            наробіток, тривалість, час до відмови, час відмови, напрацювання до відмови, наробіток до відмови,
            час відновлення, час ремонту, час роботи""",
        "status": "status, state, outcome, result, стан, статус, результат",
        "failed": "failed, failure, event, відмова, відмовив, відмовило, подія",
        "censored": "censored, suspended, suspension, цензуровано, цензурований, цензурування, призупинено",
        "count": "count, quantity, qty, frequency, кількість, к-сть",
        "from": "from, start, від, з, початок",
        "to": "to, end, до, кінець",
        "failures": "failures, number of failures, відмови, відмов, кількість відмов, число відмов",
        "withdrawn": "withdrawn, removed, suspensions, знято, вилучено",
        "intervals": """interval, intervals, tbf, time between failures, between failures, інтервал, інтервали,
            час між відмовами""",
        "cumulative": "cumulative, cumulative time, накопичений час, сумарний час, час від початку",
        "label": """id, index, no, №, i, unit, item, serial, serial number, name, label, note, notes, comment,
            comments, remark, remarks, номер, № з/п, назва, виріб, зразок, примітка, примітки, коментар""",
    }
)
STATUSES = _meanings(
    {
        "failed": """failed, failure, fail, f, repaired, відмова, відмовив, відмовила, відмовило, відновлено""",
        "censored": """censored, right censored, suspended, suspension, survived, running, working, withdrawn, removed,
            s, c, цензуровано, цензурований, цензурована, призупинено, знято, знятий, вилучено, працює, справний,
            працездатний, без відмови, did not fail, not failed, no failure, unfailed, still running, still working,
            in service, не відмовив, не відмовила, не відмовило, ще працює""",
        "yes": "yes, y, true, так, істина",
        "no": "no, n, false, ні, хибність",
    }
)
# Within a remark. `Running` or `removed` alone is not among them, since `seized while running` is a failure.
_SURVIVAL = re.compile(
    r"""\b(not|never|no|non|without|\w+n['’]t)[ -](yet\ |been\ )?(fail|broke|break|fault)
    |\b(unfailed|surviv|censor|suspended)|\bstill\ (run|work|operat|go|ok|alive|in\b|on\b)
    |^(ok|okay|alive|intact|good|passed|operating|run-?out)$
    |\btest\ (was\ )?(stopped|ended|terminated)|\bend\ of\ (the\ )?test
    |\b(не|без)\ (було\ )?(відмов|отказ|злама)|\bвідмов\w*\ не|\b(цензур|призупин)
    |(?<!не\ )\b(працює|справн|працездатн|исправ)""",
    re.VERBOSE,
)


def says_survived(remark: str) -> bool:
    text = words(remark)
    return len(text) > 1 and (STATUSES.get(text) == "censored" or bool(_SURVIVAL.search(text)))


def words(text: str) -> str:
    return " ".join(text.casefold().replace("_", " ").rstrip(".:").split())


def role_of(heading: str) -> tuple[str | None, Unit | None]:
    """Also the unit of a heading such as `hours`, `time_h` or `time in days`."""
    if heading.startswith("#"):
        return "label", None
    if words(heading) in ROLES:
        return ROLES[words(heading)], None
    parts = re.findall(r"[^\s,()\[\]]+", words(heading))
    units = [unit for part in parts if (unit := time_unit_of(part))]
    if len(units) != 1:
        return None, None
    rest = " ".join(part for part in parts if not time_unit_of(part) and part not in ("in", "у", "в"))
    return ROLES.get(rest or "time"), units[0]


@lru_cache(maxsize=100)  # It is asked for each cell.
def time_unit_of(word: str) -> Unit | None:
    unit = table_unit(word.rstrip("."))
    return unit if unit and unit.power == 1 else None


def checked_time_unit(word: str | None) -> Unit | None:
    if word is not None and not time_unit_of(word):
        raise ValueError(f"`{word}` is not a unit of time; give one such as s, min, h, day or year")
    return time_unit_of(word or "")
