"""The textbook cases of handbook.json, each put to a bundled example; and the handbook's page and copies."""

import json
import math
import re
import shlex
from itertools import permutations
from pathlib import Path

import pytest
import sympy
from scipy.integrate import quad
from scipy.stats import invgauss

import statemodel
from statemodel import bundled

from support import ROOT

CASES = {case["id"]: case for case in json.loads((ROOT / "tests/handbook.json").read_text(encoding="utf-8"))}
PAGE = (ROOT / "docs/recipes/handbook.md").read_text(encoding="utf-8")
MODELS = {name: path for name, path in bundled.examples().items() if name.startswith("handbook/")}

# A case, or one answer of it, and why it is not tested here.
LEFT_OUT = {
    ("series", "with_e_equal_2.7"): "a printed table's slip: it was worked with e = 2.7",
    ("duplicated", "with_e_equal_2.7"): "the same slip",
    ("sample-moments", None): "test_fit.py has it, as test_handbook_sample_moments",
    ("jm-mle", None): "test_fit.py has it, as test_handbook_jm_mle",
}

# The references have 15 digits, but `seek` gives 9, and fewer at the flat bottom of a minimum.
TOLERANCE = 1e-12
LOOSER = {"t_replace": 1e-8, "tau_for_target": 1e-8, "T_opt": 1e-7}


def pairs(text):
    """`a=x; b` as a mapping, in which a lone name stands for itself."""
    return {each.partition("=")[0]: each.partition("=")[2] or each for each in text.split("; ") if each}


def model(name, settings="", **inputs):
    """A handbook model or, with a leading `/`, one of the library. Braces in the settings name the inputs."""
    path = name[1:] if name.startswith("/") else f"handbook/{name}"
    return statemodel.load(path).with_parameters(pairs(settings.format_map(inputs)))


def solve(name, settings, answers, times=None, each=None):
    """`answers` gives each answer's expression. With `each`, the model is solved for every item of those inputs."""

    def once(inputs):
        wanted = pairs(answers.format_map(inputs))
        measures = [f"answer{n} = {text}" for n, text in enumerate(wanted.values())]
        result = model(name, settings, **inputs).solve(times and inputs[times], measures=measures)
        assert result.warnings == []
        return {key: result[f"answer{n}"].value for n, key in enumerate(wanted)}

    def answer(**inputs):
        if each is None:
            return once(inputs)
        items = zip(*(inputs[key] for key in each.split()), strict=True)
        rows = [once(inputs | dict(zip(each.split(), item, strict=True))) for item in items]
        return {key: [row[key] for row in rows] for key in rows[0]}

    return answer


def seek(name, settings, answers, vary, role="optimum", **goal):
    """`answers` gives each answer's column, in the row that has this role."""

    def answer(**inputs):
        goals = {key: text.format_map(inputs) for key, text in goal.items()}
        (row,) = [row for row in model(name, settings, **inputs).seek(pairs(vary), **goals).rows if row["role"] == role]
        assert row["meets_targets"]
        return {key: row[column] for key, column in pairs(answers).items()}

    return answer


def exact(name, settings, key, measure):
    def answer(**inputs):
        return {key: str(model(name, settings, **inputs).symbolic(exact=True, measures=f"x = {measure}")["x"])}

    return answer


def states(name, settings, key):
    """The long-run probabilities of a chain whose states come by rising number of failures."""
    return lambda **inputs: {key: list(model(name, settings, **inputs).graph().probabilities())}


def listed_parts(run, name, parts, columns, environment):
    """Each list's lines and total in 1e-7 per hour, once the bundled lists are seen to be the case's."""
    boards = json.loads(run("solve", f"handbook/{name}", "--set", f"K_env={environment}", "--format", "json").out)
    for board, column in zip(boards["parts"], columns, strict=True):
        counts = [part[column] for part in parts]
        lines = sorted(board["lines"], key=lambda line: counts.index(line["count"]))  # They come by falling share.
        assert_agrees([line["rate"] * 1e7 for line in lines], [part["rate"] for part in parts])
        yield [line["total"] * 1e7 for line in lines], board["rate"] * 1e7


def parts_count(run, parts, K, **_):
    ((rows, total),) = listed_parts(run, "parts_count", parts, ["count"], K)
    return {"rows": rows, "total": total}


def two_boards(run, parts, K, **_):
    (rows1, _), (rows2, _) = listed_parts(run, "two_boards", parts, ["block1", "block2"], K)
    result = model("two_boards", f"K_env={K}").solve()
    lives = [result[name].value for name in ("MTTF1", "MTTF2", "MTTF")]
    return {"rows1": rows1, "rows2": rows2, "mttf_h": lives, "rates": [1e7 / life for life in lives]}


def numbered(sets, first=1):
    """Sets of the elements e1, e2, … as sorted numbers, from the smallest set."""
    return sorted((sorted(int(name[1:]) - 1 + first for name in each) for each in sets), key=lambda s: (len(s), s))


def network(**_):
    diagram = model("network").diagram()
    return {"min_paths": numbered(diagram.paths()), "min_cuts": numbered(diagram.cuts())}


def bridge(min_paths, **inputs):
    assert numbered(model("bridge").diagram("bridge").paths(), first=0) == min_paths
    return solve("bridge", "p={p}", "R")(**inputs)


def whole_or_element(p, n, m, **_):
    vary = {"n": n, "branches": [spares + 1 for spares in m]}
    rows = model("duplication", f"p={p}; lam=0").sweep(vary).rows
    grid = [{"n": r["n"], "m": r["branches"] - 1, "whole": r["R_whole"], "per_element": r["R_each"]} for r in rows]
    return {"grid": grid}


def warm_order(spares, **inputs):
    names = list(spares)
    inputs |= {key: [spare[key] for spare in spares.values()] for key in ("working", "standby")}
    settings = "lam_main={main_rate}; lam={working}; lam_idle={standby}; order={order}; mission={t_h}"
    answer = solve("switching_order", settings, "Q; Q_approx; mttf_h=MTTF")
    orders = [
        {"order": "".join(order), **answer(order=[names.index(name) + 1 for name in order], **inputs)}
        for order in permutations(names)
    ]
    return {"orders": orders, "best": min(orders, key=lambda each: each["Q"])["order"]}


def sliding_formula(N, m, **_):
    group = model("k_of_n", f"needed={N}; spares={m}; P=0.9")
    return {"R": str(sympy.expand(group.symbolic("P")["R"])), "R_at_P_0_9": group.solve()["R"].value}


def estimators(N0, failed, dt_h, **_):
    Path("counts.csv").write_text(f"from,to,failures\n0,{dt_h},{failed}")
    rows = {
        row["quantity"]: row for row in statemodel.fit("counts.csv", units=N0).rows if row["section"] == "empirical"
    }
    found = {"R": rows["reliability"]["value"], "se_R": rows["reliability"]["standard_error"]}
    found |= {name: rows[name]["value"] for name in ("hazard", "density")}
    # The textbook's rate, failures / (units × hours), is the density.
    spares = solve("failure_count", "units=200; lam={density}; period=1000", "spares_for_200_units_1000_h=mean")
    return found | spares(**found)


def chip_blocks(rows_clb_io_jtag, die_per_h, **_):
    logic, io, ports = map(list, zip(*rows_clb_io_jtag, strict=True))
    assert ports == [1, 1, 1]
    dies = solve("integrated_circuit", DIE, "die", each="C1 piT")(**CASES["fpga-die"]["inputs"])["die"]

    def rates(dies):
        result = model("chip_family", f"logic={logic}; io={io}; lam_die={dies}").solve()
        return [result[name].value for name in ("lam_logic", "lam_io", "lam_port")]

    return {"clb_io_jtag_per_h": rates(die_per_h), "from_correct_die_rates_piQ_10": rates(dies[:3])}


def chip_spread(lambda_pkg, **inputs):
    rates = ", ".join(f"{each} * 1e-6" for each in lambda_pkg)
    return solve("chip_family", f"pins={{pins}}; lam_package=[{rates}]", "spread_percent=spread")(**inputs)


def performability(reward, **inputs):
    assert reward[-1] == 0
    settings = f"lam={{lambda}}; mu={{mu}}; channels={len(reward) - 1}; output={reward[-2::-1]}"
    return solve("capacity", settings, "throughput")(**inputs)


def modules(module_R, transfer, **_):
    return solve("modules", f"R_module={module_R}; transfer={[p for row in transfer[:-1] for p in row]}", "R")()


def code_metrics(reference_lambda_t_Y, **inputs):
    lam, run_time, faults = map(list, zip(*reference_lambda_t_Y, strict=True))
    settings = f"old_lam={lam}; old_run_time={run_time}; old_faults={faults}"
    settings += "; weights={a}; metrics={Z}; run_time={run_time}"
    return solve("code_metrics", settings, "Y=faults; gamma=exposure; rate=lam")(**inputs)


def kit(**inputs):
    vary = "n1=0..12; n2=0..12; n3=0..12"
    best = seek("kit", KIT, "n1; n2; n3; cost; P_sufficient=R", vary, targets="R >= {target}", minimize="cost")(
        **inputs
    )
    return {"kit": [best.pop(name) for name in pairs(vary)], **best}


def search_order(F, test_time, **_):
    rows = model("fault_search", f"Q={F}; test_time={test_time}").sweep({"j": f"1..{len(F)}"}).rows
    order = [row["j"] - 1 for row in sorted(rows, key=lambda row: row["place"])]
    posterior = [row["posterior"] for row in rows]
    return {"posterior": posterior, "order_zero_based": order, "expected_time": rows[0]["mean_time"]}


def allocation(**inputs):
    settings = "R_target={R_target}; counts={part_counts}; lam_target={lambda_target}; predicted={predicted_lambdas}"
    rows = model("allocation", settings, **inputs).sweep({"j": f"1..{len(inputs['part_counts'])}"}).rows
    shares = {"part_count_R": "R_by_count", "weighted_lambdas": "lam_allowed"}
    return {"equal_R": rows[0]["R_equal"], **{key: [row[name] for row in rows] for key, name in shares.items()}}


LIFE = "R; mttf_h=MTTF"
SHORT = "Q; Q_approx; mttf_h=MTTF"
SPARES = "lam={rate}; spares={m}; mission={t_h}"
UNIT = "lam={lambda}; mu={mu}"
ONCE = "lam={lambda}; mission={t}"
BOARDS = "block1=R1; block2=R2; system=R; system_mttf_h=MTTF"
LOAD = "lam=[{l1}, {l2}]; lam_alone=[{l12}, {l21}]; mission={t_h}"
CHAIN = "birth={birth}; death={death}; mission={t_h}"
REPAIRED = "A_steady=A; A_t=A_end; R_t=R; mttf_h=MTTF"
CREW = "needed={l}; spares={m}; lam={rate}; lam_idle=0; mu={repair_rate}; mission={t_h}"
HOT_CREW = UNIT + "; needed={N}; spares={m}; lam_idle=lam"
PAIR = UNIT + "; needed=1; spares=1; lam_idle=lam; mission={t}"
DIE = "C1={C1}; pi_T={piT}; pi_Q={piQ}; pi_L={piL}"
PACKAGE = "C2={C2}; pi_E={piE}; pi_Q={piQ}; pi_L={piL}"
CARE = UNIT + "; between_care={up_hours_between_maintenance}; t_care={maintenance_hours}"
STOPS = CARE + "; between_stops={up_hours_between_other_stops}; t_stop={other_stop_hours}"
CHANNELS = UNIT + "; channels={channels}"
DOUBLED = ONCE + "; n={n}; branches={m_total_branches}"
DIODES = "n={m}; q_open={q_open}; q_short={q_short}"
GROWTH = "N={M}; C={C}; testing={tau}"
STOCK = "units={units}; lam={lambda}; period={period}; spares={spares}"
SUPPLY = "lam={demand_rate}; t_lead={mean_lead_time}; spares={spares}"
KIT = "demand={mean_demand}; price={unit_cost}"
TESTED = "P0={P0}; alpha={alpha}; beta={beta}"

# Each case's ways to its answers.
# fmt: off
WAYS = {
    "parts-count": [parts_count, solve("parts_count", "K_env={K}", "rate_per_h=lam")],
    "board-indicators": [
        solve("constant_rate", "lam={rate_per_h}", "mttf_h=MTTF; R_at_mttf=R_at_MTTF; Q_at_mttf=Q_at_MTTF; sd_h=sd"),
        solve("failure_count", "lam={rate_per_h}", "failure_flow=mean / period"),
        solve("repairable_unit", "lam={rate_per_h}; mu={repair_rate_per_h}", "mttr_min=MTTR / 1 min")],
    "weibull-0.5": [solve("weibull", "lam={lam}; shape={alpha}", LIFE, times="t_h")],
    "poisson-1000": [solve("failure_count", "lam={rate_per_h}; period={window_h}; n={n}", "P=P_exactly", each="n")],
    "rates": [two_boards],
    "series": [solve("two_boards", "K_env={K}", BOARDS, times="t_h")],
    "duplicated": [solve("two_boards", "K_env={K}; duplicates=2", BOARDS, times="t_h")],
    "reduction": [solve("reduction", "p={p}", "p23=R23; p123=R123; p45=R45; R")],
    "network": [network, solve("network", "p={p}", "R; lower; upper")],
    "mttf-vs-n": [
        solve("spare_units", "lam={rate}; spares={n} - 1; lam_idle=lam", "hot=MTTF", each="n"),
        solve("spare_units", "lam={rate}; spares={n} - 1; lam_idle=0", "cold=MTTF", each="n")],
    "availability": [
        solve("repairable_unit", "lam={rate}; mu={repair_rate}; mission={mission_h}", "A; operational=readiness")],
    "test-estimators": [estimators],
    "wear": [
        solve("wear", "n={n}; lam={rate}; mean_wear={mean_h}; sd_wear={sd_h}",
              "sudden=R_sudden; wear=R_wear; total=R; mttf_h=MTTF", times="t_h")],
    "whole-or-element": [whole_or_element],
    "availability-b": [
        solve("repairable_unit", "lam={rate}; mu={repair_rate}; mission={t_h}", "A_t=A_end; A_steady=A")],
    "maintainability": [
        solve("repairable_unit", "mu={repair_rate}; deadline={t_h}",
              "done_by_t=repaired_in_time; mean_h=MTTR; variance=repair_variance")],
    "linear-approx": [
        solve("constant_rate", "mean={mean_h}; mission={t_h}", "exact=R; approx=R_approx; error=gap; bound=gap_max")],
    "duty-times": [solve("duty_times", "lam={rates}; on_time={on_time_h}", "R")],
    "load-sharing-degenerate": [solve("shared_load", LOAD, LIFE)],
    "load-sharing": [solve("shared_load", LOAD, LIFE + "; P_both; P_only1; P_only2")],
    "hot-unequal": [
        solve("unlike_units", "lam={rates}; mission={t_h}", "Q=Q_hot; Q_approx=Q_hot_approx; mttf_h=MTTF_hot")],
    "hot-equal": [solve("spare_units", SPARES + "; lam_idle=lam", SHORT)],
    "spares-needed": [
        seek("k_of_n", "q={q}; Q_max={Q_max}", "m=spares; Q; m_real=spares_for_one", "spares=0..10", "lowest",
             targets="Q <= Q_max")],
    "r-of-n": [solve("spare_units", "lam={rate}; needed={r}; spares={total} - {r}; lam_idle=lam; mission={t_h}", LIFE)],
    "cold-equal": [solve("spare_units", SPARES + "; lam_idle=0", SHORT)],
    "cold-unequal": [
        solve("unlike_units", "lam={rates}; mission={t_h}",
              "Q=Q_cold; Q_approx=Q_cold_approx; Q_approx_large_m=Q_cold_closer; mttf_h=MTTF_cold")],
    # The reference lets a normal life be negative, so it is the model's approximation.
    "cold-normal": [
        solve("cold_normal", "means={means_h}; deviations={sds_h}; mission={t_h}",
              "mean_h=MTTF_approx; sd_h=sd_approx; Q=Q_approx")],
    "warm-equal": [solve("spare_units", SPARES + "; lam_idle={standby_rate}", SHORT)],
    "warm-order": [warm_order],
    "sliding-hot": [solve("spare_units", SPARES + "; needed={n}; lam_idle=lam", LIFE)],
    "sliding-cold": [solve("spare_units", SPARES + "; needed={n}; lam_idle=0", LIFE)],
    "switch-hot": [solve("spare_units", SPARES + "; p_switch={switch_success}; lam_idle=lam", SHORT)],
    "switch-cold": [solve("spare_units", SPARES + "; p_switch={switch_success}; lam_idle=0", SHORT)],
    "birth-death": [solve("birth_death", CHAIN, REPAIRED), states("birth_death", CHAIN, "P")],
    "sliding-repair": [solve("repair_crews", CREW, REPAIRED), states("repair_crews", CREW, "P")],
    "sliding-2+1": [sliding_formula],
    "two-teams": [solve("two_teams", "N1={N1}; N2={N2}; N12={N12}", "E1; E2; N; undetected")],
    "fpga-die": [solve("integrated_circuit", DIE, "lambda_die=die * 1e6", each="C1 piT")],
    "fpga-package": [solve("integrated_circuit", PACKAGE, "lambda_pkg=package * 1e6", each="C2")],
    "fpga-total": [solve("integrated_circuit", f"{DIE}; {PACKAGE}", "lambda_total=total * 1e6", each="C1 piT C2")],
    "fpga-blocks": [chip_blocks],
    "fpga-pin": [
        chip_spread,
        solve("integrated_circuit", "lam_package={lambda_pkg} * 1e-6; pins={pins}", "per_pin=pin * 1e6",
              each="lambda_pkg pins")],
    "random-search": [solve("blind_search", "n={N}", "max_tests=most_tests; exact_mean=mean_tests", each="N")],
    # The reference's MTBF is the mean up time.
    "two-state": [
        solve("repairable_unit", UNIT + "; mission={t}", "A_t=A_end; A; U; MTBF=MUT; MTTR"),
        exact("repairable_unit", UNIT, "A_exact", "A")],
    "operational-readiness": [solve("repairable_unit", UNIT + "; mission={mission}", "K_op=readiness")],
    "technical-utilisation": [
        solve("utilisation", CARE, "K_tu=utilisation; A_excluding_maintenance=A"),
        exact("utilisation", CARE, "K_tu_exact", "utilisation")],
    "serviceable-time": [
        solve("utilisation", STOPS, "K_sd=in_service"), exact("utilisation", STOPS, "K_sd_exact", "in_service")],
    "alpha-availability": [
        states("capacity", CHANNELS, "pi"),
        *(solve("capacity", f"{CHANNELS}; alpha={alpha} %", f"K_{alpha}=K_alpha") for alpha in (100, 66, 33))],
    "performability": [performability],
    "throughput-independent": [solve("throughput", "output={capacity}; A={availability}", "throughput")],
    "kolmogorov-duplex": [
        solve("repair_crews", PAIR, "A; A_t=A_end; MTTF"), exact("repair_crews", PAIR, "A_exact", "A")],
    "maintainability-b": [solve("repairable_unit", "mu={mu}; deadline={t}", "V=repaired_in_time; MTTR")],
    "lifetime-laws": [
        solve("constant_rate", ONCE + "; share={gamma_percent} %", "exp_R=R; exp_T90=gamma_life"),
        solve("weibull", "scale={weibull_scale}; shape={weibull_shape}; share={gamma_percent} %",
              "weibull_R=reliability(unit, {t}); weibull_hazard=hazard(unit, {t}); weibull_mean=MTTF; "
              "weibull_T90=gamma_life")],
    "series-b": [solve("unlike_units", "lam={lambdas}; mission={t}", "R=R_series; MTTF=MTTF_series")],
    "hot-parallel": [solve("unlike_units", "lam={lambdas}; mission={t}", "R=R_hot; MTTF=MTTF_hot")],
    "cold-standby": [solve("spare_units", ONCE + "; spares={units} - 1; lam_idle=0", "R; MTTF")],
    "cold-unlike": [
        solve("unlike_units", "lam=[{lambda_main}, {lambda_spare}]; mission={t}", "R=R_cold; MTTF=MTTF_cold")],
    "bridge": [bridge],
    "system-level": [
        solve("duplication", DOUBLED, "R=R_whole; MTTF=MTTF_whole; efficiency=efficiency_whole; gain=gain_whole")],
    "element-level": [
        solve("duplication", DOUBLED, "R=R_each; MTTF=MTTF_each; efficiency=efficiency_each; gain=gain_each")],
    "open-short-series": [solve("open_short", DIODES, "R=R_series")],
    "open-short-parallel": [solve("open_short", DIODES, "R=R_parallel")],
    "switched": [
        solve("duplication", "lam=0; p={p_element}; p_switch={p_switch}; n={n}; branches={m_total_branches}",
              "R_system_level=R_whole; R_element_level=R_each")],
    "cold-with-switch": [solve("spare_units", ONCE + "; spares=1; lam_idle=0; lam_common={lambda_switch}", "R; MTTF")],
    "warm": [solve("spare_units", ONCE + "; spares=1; lam_idle={lambda_standby}", "R; MTTF")],
    "sliding-hot-b": [solve("spare_units", ONCE + "; needed={N}; spares={m}; lam_idle=lam", "R; MTTF")],
    "sliding-repair-b": [solve("repair_crews", HOT_CREW, "A; MTTF"), exact("repair_crews", HOT_CREW, "A_exact", "A")],
    "majority": [solve("/tmr", "lam={lambda}; lam_voter={lambda_voter}", "R=reliability(up, {t}); MTTF")],
    "combined": [
        solve("mixed_spares", ONCE, "R; MTTF"),
        solve("mixed_spares", ONCE + "; start_below=1",
              "R_if_spare_waits_for_both=R; MTTF_if_spare_waits_for_both=MTTF")],
    "jelinski-moranda": [
        solve("next_failure", "N={N}; C={C}; fixed={i} - 1; mission={t}", "rate=lam_jm; R=R_jm; mean_interval=MTTF_jm"),
        solve("debugging", "N={N}; C={C}", "mean_time_to_clear_all=time_to_clear")],
    "exponential-growth": [
        solve("debugging", GROWTH, "fixed; remaining; rate=lam; MTTF"),
        seek("debugging", "N={M}; C={C}", "tau_for_target=testing", "testing=1..1000h", "lowest",
             targets="MTTF >= {target_MTTF} h")],
    "shooman": [
        solve("next_failure", "N={E_total}; fixed={E_fixed}; instructions={instructions}; C_shooman={C}; mission={t}",
              "rate=lam_shooman; R=R_shooman; MTTF=MTTF_shooman")],
    "schick-wolverton": [
        solve("next_failure", "N={N}; C_sw={C}; fixed={i} - 1; mission={t}", "R=R_sw; mean_interval=MTTF_sw")],
    "modular-markov": [modules],
    "early-prediction": [code_metrics],
    "sufficiency": [
        solve("stock", STOCK, "P_sufficient=sufficiency"),
        seek("stock", "units={units}; lam={lambda}; period={period}",
             "spares_for_target=spares; P_at_that_stock=sufficiency", "spares=0..12", "lowest",
             targets="sufficiency >= {target}")],
    "periodic-availability": [solve("stock", STOCK, "K_spares")],
    "continuous-resupply": [solve("resupply", SUPPLY, "K_spares; mean_delay; mean_outage")],
    "item-with-spares": [solve("replacement", SUPPLY + "; mu={mu}", "A")],
    "shelf-failures": [
        solve("stock", "units=1; lam={demand_rate}; lam_shelf={lambda_storage}; spares={spares}; period={period}",
              "P_sufficient=sufficiency")],
    "optimal-kit": [kit, solve("kit", KIT + "; n1=0; n2=0; n3=0", "true_P_for_empty_kit=R")],
    "reliability-with-spares": [
        solve("stock", "units=1; lam={demand_rate}; lam_rest={lambda_non_replaceable}; spares={spares}; period={t}",
              "R")],
    # The reference minimises the textbook's ratio, and not the state model's.
    "maintenance-period": [
        seek("maintenance", "lam={lambda_gradual}; t_service={service_hours}; t_repair={repair_hours}",
             "T_opt=period; K_down_min=U_approx", "period=10..300h", minimize="U_approx")],
    "inspection-confidence": [
        solve("inspection", TESTED + "; q={q}", "D=P_good"),
        solve("inspection", TESTED + "; q=0", "D_q0=P_good"),
        solve("inspection", TESTED + "; q=0; repeats={repeats}; passes={passes}", "D_2_of_3_q0=P_good")],
    "search-order": [search_order],
    "allocation": [allocation],
    "drift": [
        seek("drift", "start={mean0}; slope={slope}; sigma={sigma}; lower={lower_limit}; upper=1e9", "t_replace=age",
             "age=0..5000h", "highest", targets="inside >= {P_required}")],
}
# fmt: on


def assert_agrees(found, expected, tolerance=TOLERANCE, path=""):
    if isinstance(expected, dict):
        assert found.keys() == expected.keys(), path
        for key, item in expected.items():
            assert_agrees(found[key], item, LOOSER.get(key, tolerance), f"{path}/{key}")
    elif isinstance(expected, list):
        for n, pair in enumerate(zip(found, expected, strict=True)):
            assert_agrees(*pair, tolerance, f"{path}/{n}")
    else:
        assert found == (expected if isinstance(expected, str) else pytest.approx(expected, rel=tolerance, abs=0)), path


def test_each_case_is_tested_or_has_a_reason():
    assert sorted([*WAYS, *(name for name, answer in LEFT_OUT if answer is None)]) == sorted(CASES)
    assert all(answer in CASES[name]["answers"] for name, answer in LEFT_OUT if answer)


@pytest.mark.parametrize("name", WAYS)
def test_case(run, name):
    found = {key: value for way in WAYS[name] for key, value in way(run=run, **CASES[name]["inputs"]).items()}
    assert_agrees(found, {key: value for key, value in CASES[name]["answers"].items() if (name, key) not in LEFT_OUT})


def test_heat_environment_and_load_multiply_the_rate(run):
    run("examples", "handbook/parts_count", "-o", ".")
    Path("board.csv").write_text("name,count,rate (1e-7/h),k_load\ndiode,4,7,0.5\ncapacitor,3,50,0.7")
    result = statemodel.load("parts_count.sam").with_parameters(K_env=2.5, celsius=50).solve()
    assert_agrees(result["lam"].value, 2.5 * math.exp(0.3) * (4 * 7 * 0.5 + 3 * 50 * 0.7) * 1e-7)


def test_drift_counts_both_limits_and_the_items_that_start_outside():
    result = model("drift", "start=0; sigma=1; slope=1e-3; lower=-1; upper=2; age=500").solve()
    assert_agrees(result["inside"].value, math.erf(1.5 / math.sqrt(2)))


def test_no_rate_of_one_block_makes_up_for_the_others():
    (row,) = model("weakest_block").seek({"lam_drive": "1e-7..1e-3"}, targets="R >= 0.98").rows
    assert (row["role"], row["meets_targets"]) == ("closest", False)
    assert_agrees(row["R_limit"], (1 - math.expm1(-0.1) ** 2) * math.exp(-0.02))


def test_the_dn_rule_is_as_far_off_as_the_page_says():
    laws = [(4, invgauss(1, scale=50000)), (10, invgauss(1, scale=80000)), (2, invgauss(1, scale=30000))]
    mean = quad(lambda t: math.prod(law.sf(t) ** count for count, law in laws), 0, 2e5, epsabs=0, epsrel=1e-11)[0]
    result = model("dn_series").solve()
    assert_agrees(result["MTTF"].value, mean, 1e-9)
    assert f"is {100 * (result['ratio'].value - 1):.0f} % too high" in PAGE


def test_no_item_of_a_list_is_dropped_in_silence():
    with pytest.raises(statemodel.ModelError, match="the index of `lam` is 3"):
        model("duty_times", "lam=[1, 2]").solve()
    with_zero = model("dn_series", "counts=[4, 0, 2]; means=[5, 8, 3]").solve()
    assert_agrees(with_zero["MTTF"].value, model("dn_series", "counts=[4, 2]; means=[5, 3]").solve()["MTTF"].value)


def commands():
    on_page = re.findall(r"`((?:solve|sweep|seek|check|graph|fit|equations) [^`]+)`", PAGE)
    in_models = re.findall(r"statemodel (\w+ handbook/.*)", "".join(p.read_text("utf-8") for p in MODELS.values()))
    return sorted({*on_page, *in_models})


@pytest.mark.parametrize("command", commands())
def test_the_suggested_commands_run(run, command):
    done = run(*shlex.split(command))
    assert done.status == 0
    assert "warning" not in done.err


def test_each_model_is_on_the_page_and_in_the_list(run):
    assert set(MODELS) <= set(re.findall(r"handbook/\w+", PAGE))
    library, handbook = run("examples").out.split("\n\n")
    assert "duplex" in library
    assert handbook == run("examples", "handbook").out
    assert [line.split()[0] for line in handbook.splitlines()[2:]] == list(MODELS)
    assert max(map(len, handbook.splitlines())) <= 100


@pytest.mark.parametrize("name", [*MODELS, "server_room"])
def test_a_copy_solves_as_the_example_does(run, name):
    Path("mine").mkdir()
    assert run("examples", name, "-o", "mine/x.sam").status == 0
    copy = statemodel.load("mine/x.sam").solve()
    assert dict(copy) == dict(statemodel.load(name).solve())
    assert copy.warnings == []
    assert [measure.reason for measure in copy.values() if measure.reason] == []


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def test_a_second_copy_shares_the_unchanged_files(run):
    assert "board2.csv" in run("examples", "handbook/two_boards", "-o", "a.sam").err
    assert run("examples", "handbook/two_boards", "-o", "b.sam").err == "wrote b.sam\n"
    assert sorted(files()) == ["a.sam", "b.sam", "board1.csv", "board2.csv"]


def test_a_file_in_the_way_stops_the_whole_copy(run):
    Path("board2.csv").write_bytes(b"my own list")
    done = run("examples", "handbook/two_boards", "-o", "x.sam")
    assert done.status == 1
    assert "board2.csv" in done.err
    assert files() == {"board2.csv": b"my own list"}


def test_a_copy_cannot_take_the_name_of_its_submodel(run):
    done = run("examples", "handbook/replacement", "-o", "resupply.sam")
    assert done.status == 1
    assert "choose another name" in done.err
    assert files() == {}
