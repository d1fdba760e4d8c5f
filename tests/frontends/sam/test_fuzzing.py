"""Damaged models, option values and tables give a result or a diagnostic, and nothing else."""

# ruff: noqa: SIM905

import io
import json
import os
import random
import re
import shutil
import warnings
import zipfile
from pathlib import Path

import openpyxl
import pytest

from support import ROOT

SEEDS = range(int(os.environ.get("STATEMODEL_SEEDS", "12")))
HANDBOOK = ROOT / "models" / "handbook"
MODELS = [
    path.read_text(encoding="utf-8-sig", errors="replace")
    for path in sorted([*(ROOT / "models").rglob("*.sam"), *(ROOT / "tests" / "cases").rglob("*.sam")])
]

TOKEN = re.compile(r'"[^"\n]*"|\d+(?:\.\d+)?(?:e-?\d+)?|\w+|:=|\.\.|[<>!]=|\s+|.')
NUMBERS = """0 1 2 3 -1 0.5 1.5 0.999999999999999999 1e-400 1e400 1e-320 1e308 1e-249 1e249 1e-160 1e160 1e-30 1e30 1e-9
    1e9 1e15 1e999 1e-999 1e99999999 9223372036854775808 (2^0.5) (9^9^9) (0^0) (1/0) (-8)^(1/3) exp(2000) exp(-2000)
    ln(0) binomial(1e9,5e8) t true [] [1,2] 1% 1ms 1e9years 1FIT nan inf ٣ 1_0 0x1 1,5""".split()
KINDS = [
    "+ - * / ^ per",
    "= != < <= > >= in and or",
    "rate after every at",
    "h ms min year % FIT",
    "param let measure block",
    "abs floor ceil round exp ln log10 sqrt",
    "mod binomial min max",
    "count sum product all any min max",
    "weibull gamma lognormal normal dn erlang repairable",
    "exponential fixed constant",
    "series parallel standby",
    "copies k_of_n",
    "availability unavailability mttf life_stddev failure_frequency mut mdt mtbf expected frequency",
    """availability unavailability mean_availability mean_unavailability time_in reliability unreliability density
    hazard life failure_frequency operational_availability expected accumulated occurrences""",
    "uniform loguniform beta gamma normal lognormal triangular",
]
KINDS = [kind.split() for kind in KINDS]
SIGNS = [*"()[]{},;:.\"'=#%\\$\0\t\n\r\x1b\x85\xa0\u2028\ufeff\u202e\u0301²½μі😀", "..", ":=", "not ", " if ", " for "]
NESTS = [("(", ")"), ("-", ""), ("abs(", ")"), ("not ", ""), ("[", "]"), ("series(", ")"), ("1+", ""), ("1^", "")]


def mutated(text, rng):
    """Most changes keep the syntax, so that they get past the parser."""
    tokens = TOKEN.findall(re.sub(r"#.*", "", text)) or [""]
    for _ in range(rng.choice([1, 1, 1, 2, 3])):
        places = [place for place, token in enumerate(tokens) if token.strip()] or [0]
        numbers = [place for place in places if tokens[place][:1].isdigit()] or places
        names = [place for place in places if tokens[place].isidentifier()] or places
        akin = [(place, kind) for place in places for kind in KINDS if tokens[place] in kind] or [(0, SIGNS)]
        place, choice = rng.choice(places), rng.random()
        if choice < 0.45:
            tokens[rng.choice(numbers)] = rng.choice(NUMBERS)
        elif choice < 0.7:
            place, kind = rng.choice(akin)
            tokens[place] = rng.choice(kind)
        elif choice < 0.85:
            tokens[rng.choice(names)] = rng.choice([tokens[rng.choice(names)], rng.choice(NUMBERS)])
        elif choice < 0.88:
            place, (before, after), depth = rng.choice(numbers), rng.choice(NESTS), rng.choice([1, 45, 98, 140, 3000])
            tokens[place] = before * depth + tokens[place] + after * depth
        else:
            tokens[place] = rng.choice(["", tokens[place] * 2, rng.choice(SIGNS), tokens[place] + rng.choice(SIGNS)])
    return "".join(tokens)


def spliced(text, other, rng):
    lines = text.splitlines() or [""]
    for _ in range(rng.randint(1, 3)):
        place = rng.randrange(len(lines))
        lines[place : place + 1] = rng.choice(
            [[""], [lines[place]] * 2, [lines[place], rng.choice(other.splitlines())]]
        )
    return "\n".join(lines)


def damaged(content, rng):
    place = rng.randrange(len(content) + 1)
    odd = rng.choice([rng.randbytes(rng.randint(1, 4)), b"\0", b"\xff\xfe", b"\xed\xa0\x80"])
    head, tail = content[:place], content[place:]
    return rng.choice([head, odd + content, head + odd + tail, head + odd + tail[len(odd) :]])


def encoded(text, rng):
    if rng.random() < 0.93:
        return text.encode()
    return damaged(text.encode(rng.choice(["utf-8", "utf-16", "utf-32", "cp1251"]), "replace"), rng)


def model_trial(rng):
    text = rng.choice(MODELS)
    text = mutated(text, rng) if rng.random() < 0.85 else spliced(text, rng.choice(MODELS), rng)
    Path("fuzzed.sam").write_bytes(encoded(text, rng))
    command = rng.choice([*["solve"] * 6, "check", "states --sort", "transitions", "equations", "export -o out.sm"])
    return [*command.split(), "fuzzed.sam", "--max-states", "200"]


SCALES = "1e-999 1e-320 1e-249 1e-160 1e-30 1e-9 1e9 1e30 1e160 1e249 1e308 1e999 0".split()
LAWS = "exponential(#) weibull(#,#) gamma(#,#) lognormal(#,#) normal(#,#) dn(#,#) erlang(2,#) fixed(#)".split()
UNITS = "component n : 0..2 = 2  states S : n > 0  event f when n > 0 {} do n := n - 1  event r when n < 2 {} do n := 2"
SYSTEMS = [
    *(UNITS.format("rate n * a", repair) for repair in ["rate #", "after #", "after LAW", "every #", "at #"]),
    UNITS.format("after a", "rate # with 1 / (1 + #) do nothing else"),
    UNITS.format("rate a", "immediately weight #") + "  event g when n = 1 immediately weight # do n := 0",
    "block S = series(exponential(a), LAW)",
    "block S = k_of_n(2, copies(3, LAW), exponential(a))",
    "block S = parallel(constant(1 / (1 + a)), LAW)",
    "block S = standby(exponential(a), LAW)",
    "block S = parallel(repairable(exponential(a), #), repairable(LAW, #))",
    "block S = repairable(LAW, a)",
]
MEASURES = """unavailability(S) unavailability(S,#) mean_availability(S,#) time_in(S,#) reliability(S,#) density(S,#)
    hazard(S,#) mttf(S) life_stddev(S) life(S,1/(1+#)) failure_frequency(S) failure_frequency(S,#) mut(S) mdt(S)
    operational_availability(S,#) expected(#*n) accumulated(#*n,#) occurrences(f,#) mttf(S)^# exp(#*mttf(S))
    probability_before(n=0,n=3,#) accumulated_to_failure(#*n,S) occurrences_to_failure(f,S) hazard(S,t)
    #/unreliability(S,#) ln(unavailability(S)*#)""".split()
STUDIES = """sweep --vary a=a,2*a|sensitivity|solve --format json|check|simulate --max-events 3000|export -o out.sm
    |uncertainty --samples 8 --draw a=uniform(a/2,a)|seek --vary a=0.5..2 --target m<=1|states --probability
    |solve --symbolic --max-seconds 2|report -o out.html|graph -o out.dot|solve --times 0,1""".split("|")


def extreme_trial(rng):
    """Well-formed models whose numbers strain floats."""
    text = f"param a = #\n{rng.choice(SYSTEMS)}\nmeasure m = {rng.choice(MEASURES)}"
    text = re.sub("LAW", lambda _: rng.choice(LAWS), text)
    share = rng.choice([0.2, 0.5])
    text = re.sub("#", lambda _: rng.choice(SCALES if rng.random() < share else ["0.5", "1", "2"]), text)
    Path("fuzzed.sam").write_text(text)
    return [*rng.choice(["solve"] * 8 + STUDIES).split(), "fuzzed.sam"]


OPTIONS = """
solve duplex|--set|t_repair=4 h|--times|1h,1day,1year|--tolerance|1e-9|--max-states|100
solve duplex|--set|lam=2*lam|--times|1..1e5:5:log|--method|gth,squaring|--format|json
solve duplex|--measure|U = unavailability(up, t) * 1 year / 1 min|--times|0..1000h:3|--format|csv
solve duplex|--measure|L = life(up, 90 %)|--measure|R = reliability(up, mttf(up) / 2) >= 0.5
solve bridge.sam|--measure|R = reliability(series(weibull(2, 100 h), constant(0.9)), t)|--times|0,10
states duplex|--at|1 day|--limit|3|--set|coverage=99 %
check server_room|--at|1000 h|--limit|2|--block|power
graph duplex -o out.dot|--up|working > 0|--most-probable|3|--at|10 h
graph duplex -o out.dot|--group-by|working,service|--depth|2
sweep duplex|--vary|lam=1e-5..1e-3:3:log|--vary|t_repair=2h,8h,1day
sweep duplex --errors --format json|--vary|t_repair=1..24h:3,100|--times|1..3min:2
sweep redundancy --max-states 100|--vary|n=2..4|--measure|T = mttf(up) / 8760
sensitivity duplex|--parameters|lam,coverage|--set|coverage=0.5|--measure|U = unavailability(up) ^ 2
uncertainty duplex --samples 16|--draw|lam = lognormal(5e-4, 2e-4)|--percentiles|5,50|--target|A >= 0.9999|--seed|1
uncertainty duplex --samples 16|--draw|t_repair = triangular(2 h, 8 h, 1 day)|--draw|coverage = beta(20, 1)
seek duplex|--target|A >= 0.99998|--vary|t_repair=1..24h
seek duplex|--minimize|downtime + 40 h / t_repair|--vary|t_repair=1..24h:4|--vary|coverage=0.9,0.999
simulate duplex --max-events 2000|--precision|10%|--confidence|90%|--seed|1|--times|10,100|--set|lam=1e-2
simulate duplex --trace --max-events 20|--until|3years|--set|lam=1e-3
solve duplex --symbolic|--keep|lam,coverage|--max-seconds|5|--max-terms|1000|--set|t_repair=4 h
solve duplex --exact|--set|lam=1e-3|--measure|U = unavailability(up) * 2
solve duplex|--approximate|lam|--max-seconds|5
transitions duplex|--limit|3|--phases|4
export duplex -o out.sm|--set|lam=2e-4|--times|1,10|--measure|R = reliability(up, 2 * t)
fit|--units|100|--until|1000h|--confidence|90%|--time-unit|h
fit grouped.csv|--units|200|--confidence|0.9
fit software.csv --software intervals|--until|450h|--confidence|95%
"""


def option_trial(rng):
    command, *options = rng.choice(OPTIONS.strip().splitlines()).split("|")
    for _ in range(rng.choice([1, 1, 2])):
        place = rng.randrange(1, len(options), 2)
        # The system hands over bytes that are no text as lone surrogates, and cannot hand over a zero byte.
        odd = rng.choice(["", " ", options[place] + "\udcff"])
        options[place] = mutated(options[place], rng).replace("\0", "") if rng.random() < 0.95 else odd
    return [*command.split(), *options]


TABLES = {
    "sweep duplex --cases {}": ['case,lam,"t_repair, h",coverage\nfirst,5e-4,8,99 %\nsecond,1 / 2000 h,480 min,0.9'],
    "solve listed.sam": [
        (HANDBOOK / "board.csv").read_text("utf-8-sig"),
        "name,n,mttf (h),k_load\na,2,1e5,0.5\nb,1,300,2",
    ],
    "fit {}": ["time,count,status\n120,1,F\n340,2,S\n560,1,F\n810,2,F", "10\n25\n47\n90"],
    "fit {} --units 50": ["from,to,failures,withdrawn\n0,100,5,1\n100,200,8,0\n200,300,4,2"],
    "fit {} --software intervals": ["interval\n3\n5\n4\n12\n30\n41"],
}
CELLS = [*NUMBERS, "", " ", "=1/0", "#DIV/0!", "1.000", "1 250,5", "5-6", "2024-01-02", "total", '"', "9" * 5000]


def table_trial(rng):
    command = rng.choice(list(TABLES))
    text, choice = rng.choice(TABLES[command]), rng.random()
    rows = [line.split(",") for line in text.splitlines()]
    if choice < 0.6:
        for row in rng.choices(rows, k=rng.randint(1, 2)):
            row[rng.randrange(len(row))] = rng.choice([*CELLS, *rng.choice(rows)])
        text = "\n".join(map(",".join, rows))
    elif choice < 0.9:
        text = mutated(text, rng) if choice < 0.8 else spliced(text, text, rng)
    name = rng.choice(["fuzzed.csv", "fuzzed.xlsx"])
    text = text.replace(",", rng.choice(",,;\t")) if name.endswith("csv") else text
    Path(name).write_bytes(encoded(text, rng) if name.endswith("csv") else workbook(text, rng))
    Path("listed.sam").write_text(f'block board = parts("{name}")')
    return command.format(name).split()


def workbook(text, rng):
    book, whole, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for line in re.sub(r"[\0-\x08\x0b-\x1f]", "", text).split("\n"):
        book.active.append(
            [float(cell) if re.fullmatch(r"\d{1,9}(e-?\d+)?", cell) else cell for cell in line.split(",")]
        )
    book.active["B2"].number_format = rng.choice(["General", "0%", '0 "h"', "yyyy-mm-dd", "[h]:mm", '0;"', "@"])
    if rng.random() < 0.2:
        book.active.merge_cells(rng.choice(["A1:B1", "B2:B3"]))
    book.save(whole)
    with zipfile.ZipFile(whole) as source, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as target:
        victim = rng.choice([*source.namelist(), *["xl/worksheets/sheet1.xml"] * 8, *[None] * 12])
        for name in source.namelist():
            content = source.read(name)
            if name == victim:
                pieces = re.split(rb'((?<==")[^"]*|(?<=>)[^<]+)', content)
                pieces[rng.randrange(1, len(pieces), 2)] = rng.choice([*CELLS, "XFD1048576", "A1:XFD1048576"]).encode()
                content = rng.choice([b"".join(pieces)] * 4 + [damaged(content, rng), b""])
            target.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return damaged(changed.getvalue(), rng) if rng.random() < 0.1 else changed.getvalue()


def copy_named_files():
    for path in [*HANDBOOK.iterdir(), *HANDBOOK.parent.glob("*.sam")]:
        shutil.copy(path, ".")


def assert_plain(run, words):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        status, out, err = run(*words)
    assert status in (0, 1, 2), words
    assert status == 0 or err, words
    assert not re.search(r"Traceback|internal error|memory ran out|Errno", out + err), words
    assert not re.search(r"\b(nan|NaN|Infinity)\b", out) or "nan" in f"{words} {err}" or status, words
    return status, out, err


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("trial", [model_trial, extreme_trial, option_trial, table_trial])
def test_only_diagnostics_come_out(run, trial, seed):
    copy_named_files()
    for number in range(15):
        assert_plain(run, trial(random.Random(f"{seed} {number}")))


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("solve duplex --times 1e-999..1e5:5:log", "so small"),
        ("sweep duplex --vary lam=1e-999..1e5:5:log", "from 1e-300 to 1e300"),
        ("seek duplex --target A>=0.5 --vary t_repair=1..1e400", "must lie within"),
        ("sweep duplex --vary t_repair=1..241e999:3", "too large"),
        (f"check server_room --limit {10**30}", "not in the range"),
    ],
)
def test_values_beyond_machine_numbers(run, words, said):
    assert said in assert_plain(run, words.split())[2]


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_a_simulated_interval_keeps_its_width_at_any_scale(run, scale):
    def ends(factor):
        words = ["--set", "lam=0.1", "--precision", "20%", "--measure", f"E = accumulated({factor} * working, 10)"]
        (row,) = json.loads(assert_plain(run, ["simulate", "duplex", *words, "--format", "json"])[1])
        return row["low"] / factor, row["high"] / factor

    assert ends(scale) == pytest.approx(ends(1), rel=1e-9)


@pytest.mark.parametrize("time", ["1e-400", "1e400"])
@pytest.mark.parametrize("words", ["sensitivity", "check --format json", "export -o out.tra", "report -o out.html"])
@pytest.mark.parametrize("system", ["block S = series(exponential(1), weibull(2, 1))", UNITS.format("rate 1", "at 1")])
def test_times_beyond_floats(run, system, words, time):
    Path("m.sam").write_text(f"param T = {time}  {system}  measure Q = unreliability(S, T)")
    assert_plain(run, [*words.split(), "m.sam"])


@pytest.mark.parametrize("words", ["solve", "sweep --vary a=1e200,2e200"])
def test_a_time_below_floats_is_not_taken_for_zero(run, words):
    system = UNITS.format("rate a", "rate 1")
    Path("m.sam").write_text(f"param a = 1e200  {system}  measure Q = probability(n = 1, 1e-400)")
    assert "below 1e-300" in "".join(run(*words.split(), "m.sam")[1:])
