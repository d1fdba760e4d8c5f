"""The loop over the events of a run and of all its copies.

Each copy follows the model's true laws. It has a threshold, and is dropped once its state is worth no more copies than
that (as in RESTART, with a threshold for each copy). A state that is worth n copies is so visited n times as often as
by the run alone, at any time, and each visit counts 1/n. A copy need not wait for a rare step that raises n: new ones
are started beyond that step, as often as it would have been taken by all the copies that the higher n asks for.
"""

from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats, Words
from statemodel.engines.simulation.event_loop import (
    DUE,
    DUE_END,
    EVENTS,
    FAILED,
    FINISHED,
    INSTANT,
    PAST_THE_CALENDAR,
    PAUSED,
    RUN,
    SAME_TIME,
    TIMED,
    Program,
    Run,
    immediate_outcomes,
    next_due_rule,
    next_instant,
    outcomes_of,
    read_channels,
    rounding,
    set_clocks,
)
from statemodel.engines.simulation.rare.hazards import Hazards, age_at, hazard_by
from statemodel.engines.simulation.rare.importance import (
    Assessment,
    Digits,
    Importance,
    assess,
    copies_at,
    digit_in,
    gain,
    nearness_of,
    score_of,
)
from statemodel.jit import borrowing_kernel, inline_kernel, kernel

OVERGROWN = -1  # A status: the copies do not fit on the stack.
# What a run adds up in each span: the time in the set, the entries to it, the presence in it at the span's end, or the
# first entry, which ends a copy.
TIME_IN, ENTRIES, PRESENCE, FIRST_ENTRY = range(4)
# The sums of a span: of all the copies, and of those that parted from the run more than half the first span ago.
WHOLE, LATE = range(2)
# The columns of a logged step.
LOG_WEIGHT, LOG_WAIT, LOG_TIME, LOG_SPAN, LOG_PARENT, LOG_IS_RUN, LOG_IS_IN, LOG_COLUMNS = range(8)
# A row of the stack stands for the copies with the thresholds `_THRESHOLD + k * _SPACING`, up to its state's worth.
# Those of a newborn row begin at a random place within one spacing. `_BEFORE` is what the last state was worth, if no
# copies have been started for the step from it. The clocks' times follow the last column.
_NOW, _THRESHOLD, _SPACING, _WEIGHT, _BEFORE, _IS_NEWBORN, _PARTED, _SPAN, _WAS_OUT, _PARENT = range(10)
_INSTANT, _DUE, _DUE_END, COLUMNS = range(10, 14)
# The present state's numbers, and the run's.
_NEARNESS, _DECAY, _PACE, _COPIES, _CREDIT, SHIFT, DEPTH, CELLS = range(8)
_LEAST_GAIN = 1.25  # A step that gains less is left to chance.
MOST_BIRTHS = 4  # From one outcome in one wait. If more are due, each stands for several.


class Task(NamedTuple):
    channel: int
    side: bool  # The rare set is where the channel has this truth value.
    amount: int
    stops: Floats  # The ends of the spans.
    paces: Floats  # For each span.
    shift: float  # The most by which a run's stops are put off.
    most_alike: float  # Copies from one row. If more are due, each has a higher weight.


class Work(NamedTuple):
    states: Words  # The stack, with `rows`.
    rows: Floats
    present: Floats  # The row of the copy that takes a step.
    cells: Floats
    found: Assessment
    trial: Assessment
    ends: Words  # How often each clock has ended by chance, and has been stopped before its end.
    # Of the steps, as long as there is room:
    log: Floats
    log_digits: Digits


@kernel
def split(
    program: Program,
    run: Run,
    importance: Importance,
    hazards: Hazards,
    task: Task,
    work: Work,
    random: np.random.Generator,
    last: int,
    sums: Floats,
) -> int:
    """Add to the sums, by run and span, until those runs are done or the cursor has come to the `last` event."""
    return _split(program, run, importance, hazards, task, work, random, last, sums)


@borrowing_kernel
def _split(
    program: Program,
    run: Run,
    importance: Importance,
    hazards: Hazards,
    task: Task,
    work: Work,
    random: np.random.Generator,
    last: int,
    sums: Floats,
) -> int:
    cursor, cells = run.cursor, work.cells
    while cursor[RUN] < len(sums):
        if cursor[EVENTS] >= last:
            return PAUSED
        if cells[DEPTH] + MOST_BIRTHS * len(run.rates) + 2 > len(work.rows):
            return OVERGROWN
        top = _pop(program, run, task, work, random)
        if len(run.left) and not set_clocks(program, run, random):
            return FAILED
        for clock in range(len(run.left) if top >= 0 and len(work.log) else 0):
            work.ends[clock, 1] += run.left[clock] < 0 <= work.rows[top, COLUMNS + clock]
        next_mark = _appraise(run, importance, task, work)
        if _is_kept(run, importance, hazards, task, work, random):
            status = _step(program, run, importance, hazards, task, work, random, next_mark, sums)
            if status != FINISHED:
                return status
        if not cells[DEPTH]:
            cursor[RUN] += 1
    return FINISHED


@inline_kernel
def _pop(program: Program, run: Run, task: Task, work: Work, random: np.random.Generator) -> int:
    """Take up the copy on top of the stack and give its row, or else begin a run."""
    top, present, clocks = int(work.cells[DEPTH]) - 1, work.present, len(run.left)
    for k in range(len(run.state)):
        run.state[k] = work.states[top, k] if top >= 0 else program.initial[k]
    for k in range(COLUMNS):
        present[k] = work.rows[top, k] if top >= 0 else 0.0
    for clock in range(clocks):
        run.left[clock] = work.rows[top, COLUMNS + clock] if top >= 0 else -1.0
        run.drawn[clock] = work.rows[top, COLUMNS + clocks + clock]
    if top < 0:
        present[_SPACING], present[_WEIGHT], present[_BEFORE], present[_PARENT] = np.inf, 1, 1, -1
        work.cells[SHIFT] = task.shift * (random.random() + random.random()) / 2 if task.shift else 0.0
    work.cells[DEPTH], run.now[0] = max(top, 0), present[_NOW]
    run.cursor[INSTANT], run.cursor[DUE], run.cursor[DUE_END] = present[_INSTANT], present[_DUE], present[_DUE_END]
    return top


@kernel
def _push(run: Run, work: Work, wait: float) -> int:
    """The present copy, after a wait. Gives its row."""
    top, clocks = int(work.cells[DEPTH]), len(run.left)
    for k in range(len(run.state)):
        work.states[top, k] = run.state[k]
    for k in range(COLUMNS):
        work.rows[top, k] = work.present[k]
    for clock in range(clocks):
        work.rows[top, COLUMNS + clock] = max(run.left[clock] - wait, 0.0) if run.running[clock] else run.left[clock]
        work.rows[top, COLUMNS + clocks + clock] = run.drawn[clock]
    work.rows[top, _NOW] += wait
    work.cells[DEPTH] += 1
    return top


@inline_kernel
def _make_newborn(work: Work, row: int, threshold: float, spacing: float) -> None:
    rows = work.rows
    if not rows[row, _THRESHOLD]:  # It parts from the run itself.
        rows[row, _PARTED] = rows[row, _NOW]
    rows[row, _THRESHOLD], rows[row, _SPACING], rows[row, _BEFORE], rows[row, _IS_NEWBORN] = (
        threshold,
        spacing,
        np.inf,
        1,
    )


@inline_kernel
def _appraise(run: Run, importance: Importance, task: Task, work: Work) -> float:
    """Find what the state is worth. Gives the time until a clock reaches its next stage."""
    digits, cells, firsts, components = work.found.digits, work.cells, importance.firsts, len(importance.fields)
    for k in range(components):
        digits[k] = digit_in(importance.fields, k, run.state, 0, firsts[k + 1] - firsts[k])
    next_mark = np.inf
    for k in range(len(importance.clocks)):
        clock, stage = importance.clocks[k], 0
        if run.running[clock]:
            age = run.drawn[clock] - run.left[clock]
            while importance.marks[k, stage] <= age + SAME_TIME * run.drawn[clock]:
                stage += 1
            next_mark = min(next_mark, importance.marks[k, stage] - age)
        digits[components + k] = stage
    cells[_NEARNESS], cells[_DECAY] = assess(importance, work.found)
    cells[_PACE] = task.paces[int(work.present[_SPAN])]
    cells[_COPIES] = copies_at(
        importance.copies, score_of(importance.usual, cells[_NEARNESS], cells[_DECAY], cells[_PACE])
    )
    return next_mark


@inline_kernel
def _is_kept(
    run: Run, importance: Importance, hazards: Hazards, task: Task, work: Work, random: np.random.Generator
) -> bool:
    """Whether the present copy takes a step now. Those that are still to do so are put back on the stack."""
    present, copies, before = work.present, work.cells[_COPIES], work.present[_BEFORE]
    if present[_IS_NEWBORN]:
        excess = max((copies - present[_THRESHOLD]) / present[_SPACING] / task.most_alike, 1.0)
        present[_SPACING], present[_WEIGHT] = present[_SPACING] * excess, present[_WEIGHT] * excess
        present[_THRESHOLD], present[_IS_NEWBORN] = present[_THRESHOLD] + random.random() * present[_SPACING], 0
    if present[_THRESHOLD] >= copies:
        return False
    if before < copies:
        present[_BEFORE], first = np.inf, before * (1 + random.random())
        if first < copies:
            _push(run, work, 0.0)
            row = _push(run, work, 0.0)
            _make_newborn(work, row, before, before)
            if copies < task.most_alike * before:
                work.rows[row, _THRESHOLD], work.rows[row, _IS_NEWBORN] = first, 0
            return False
    if present[_SPACING] < np.inf:
        if present[_THRESHOLD] + present[_SPACING] < copies:
            work.rows[_push(run, work, 0.0), _THRESHOLD] += present[_SPACING]
        present[_SPACING] = np.inf
        # Copies that shared the ends of their repairs would say little more than one.
        for clock in importance.clocks[: importance.delays]:
            if run.running[clock] and hazards.is_random[clock]:
                age = run.drawn[clock] - run.left[clock]
                whole = age_at(hazards, clock, hazard_by(hazards, clock, age) + random.standard_exponential())
                run.drawn[clock], run.left[clock] = max(whole, age), max(whole - age, 0.0)
    return True


@inline_kernel
def _step(
    program: Program,
    run: Run,
    importance: Importance,
    hazards: Hazards,
    task: Task,
    work: Work,
    random: np.random.Generator,
    next_mark: float,
    sums: Floats,
) -> int:
    """Push the present copy as it is after its next event, and over it the copies that are started on the way."""
    cursor, present, now = run.cursor, work.present, run.now[0]
    count = immediate_outcomes(program, run)
    while not count and cursor[DUE] < cursor[DUE_END]:
        count = next_due_rule(program, run)
    present[_DUE], present[_BEFORE] = cursor[DUE], work.cells[_COPIES]
    is_sudden, wait, expiring, fires, is_due, is_stop, is_in = count != 0, 0.0, -1, True, False, False, False
    instant, due = next_instant(program, cursor[INSTANT])
    if not is_sudden:
        if not program.is_complete and cursor[INSTANT] == program.opening:
            return PAST_THE_CALENDAR
        count = outcomes_of(program, run, TIMED) if read_channels(program, run) else -1
        wait = random.standard_exponential() / _total(run, count) if count > 0 else np.inf
        for clock in range(len(run.left)):
            if run.running[clock] and run.left[clock] < wait - rounding(run, clock, expiring):
                wait, expiring = run.left[clock], clock
        if instant * (1 - SAME_TIME) - now <= wait and due >= 0:
            wait, fires, is_due = max(instant - now, 0.0), False, True
        if next_mark < wait:
            wait, fires, is_due = next_mark, False, False
        # A value at the very moment of a firing is the one after it.
        stop = (task.stops[int(present[_SPAN])] + work.cells[SHIFT]) * (1 + 4 * SAME_TIME)
        if stop < now + wait:
            wait, fires, is_due, is_stop = max(stop - now, 0.0), False, False, True
        if is_stop or wait > SAME_TIME * now:
            is_in = (run.values[task.channel] != 0) == task.side
            wait = 0.0 if is_in and task.amount == FIRST_ENTRY else wait
            _add_up(run, task, work, wait, is_in, is_stop, sums)
    if count < 0:
        return FAILED
    _log(run, work, wait, is_in)
    if is_in and task.amount == FIRST_ENTRY:
        return FINISHED
    own, work.cells[_CREDIT] = -1, random.random()
    if not is_stop or present[_SPAN] + 1 < len(task.stops):
        own = _push(run, work, wait)
        work.rows[own, _SPAN] += is_stop
    if is_due:
        work.rows[own, _NOW], work.rows[own, _INSTANT] = instant, cursor[INSTANT] + 1
        work.rows[own, _DUE], work.rows[own, _DUE_END] = program.due_starts[due], program.due_ends[due]
    for clock in range(-1, 0 if is_sudden else len(run.left)):
        is_own = fires and clock == expiring
        if clock >= 0:
            if not (is_own or (run.running[clock] and hazards.is_random[clock] and wait > 0)):
                continue
            count = outcomes_of(program, run, program.groups[program.clock_rules[clock]])
            if count < 0:
                return FAILED
            work.ends[clock, 0] += is_own
        _branch(run, importance, hazards, work, random, count, clock, wait, is_sudden, own if is_own else -1)
    return FINISHED


@inline_kernel
def _total(run: Run, count: int) -> float:
    total = 0.0
    for outcome in range(count):
        total += run.rates[outcome]
    return total


@inline_kernel
def _add_up(run: Run, task: Task, work: Work, wait: float, is_in: bool, is_stop: bool, sums: Floats) -> None:
    present, number = work.present, run.cursor[RUN]
    if is_in:
        span, weight = int(present[_SPAN]), present[_WEIGHT] / work.cells[_COPIES]
        is_late = present[_THRESHOLD] > 0 and present[_NOW] + wait - present[_PARTED] > task.stops[0] / 2
        amount = (wait, present[_WAS_OUT], 1.0 * is_stop, 1.0)[task.amount]
        sums[number, span, WHOLE] += weight * amount
        sums[number, span, LATE] += weight * amount * is_late
    present[_WAS_OUT] = not is_in


@inline_kernel
def _log(run: Run, work: Work, wait: float, is_in: bool) -> None:
    present, log, row = work.present, work.log, run.cursor[EVENTS]
    if row < len(log):
        log[row, LOG_WEIGHT], log[row, LOG_WAIT] = present[_WEIGHT] / work.cells[_COPIES], wait
        log[row, LOG_TIME], log[row, LOG_SPAN], log[row, LOG_PARENT] = present[_NOW], present[_SPAN], present[_PARENT]
        log[row, LOG_IS_RUN], log[row, LOG_IS_IN] = not present[_THRESHOLD], is_in
        for gauge in range(len(work.found.digits)):
            work.log_digits[row, gauge] = work.found.digits[gauge]
    present[_PARENT], run.cursor[EVENTS] = row, row + 1


@inline_kernel
def _branch(
    run: Run,
    importance: Importance,
    hazards: Hazards,
    work: Work,
    random: np.random.Generator,
    count: int,
    clock: int,
    wait: float,
    is_sudden: bool,
    own: int,
) -> None:
    """Start copies beyond the outcomes at hand that gain: those of a clock, or else the timed or sudden ones.

    If `own` is a row, that copy takes one of the outcomes by chance.
    """
    cells, total = work.cells, _total(run, count)
    mark = random.random() * total if own >= 0 else np.inf
    is_gradual = hazards.is_random[clock] if clock >= 0 else not is_sudden
    age, past, firings = 0.0, 0.0, -1.0  # The last is how many are to be expected in the wait.
    for outcome in range(count):
        ratio = _gain_ratio(run, importance, work, outcome)
        if own >= 0 and (mark < run.rates[outcome] or outcome == count - 1):
            _take(run, work, own, outcome, clock)
            work.rows[own, _BEFORE], own = np.inf if ratio else cells[_COPIES], -1
        mark -= run.rates[outcome]
        if not ratio:
            continue
        if firings < 0 and is_gradual and clock >= 0:
            age = run.drawn[clock] - run.left[clock]
            past = hazard_by(hazards, clock, age)
            firings = max(hazard_by(hazards, clock, age + wait) - past, 0.0)
        elif firings < 0:
            firings = total * wait if is_gradual else 1.0
        expected = firings * run.rates[outcome] / total
        births = min(expected * ratio, MOST_BIRTHS)
        cells[_CREDIT] += births
        while cells[_CREDIT] >= 1:
            cells[_CREDIT] -= 1
            time = wait * random.random() if is_gradual else wait
            if is_gradual and clock >= 0:
                time = min(max(age_at(hazards, clock, past + firings * (1 - random.random())) - age, 0.0), wait)
            row = _push(run, work, time)
            _take(run, work, row, outcome, clock)
            _make_newborn(work, row, cells[_COPIES], cells[_COPIES] * births / expected)


@inline_kernel
def _take(run: Run, work: Work, row: int, outcome: int, clock: int) -> None:
    width = len(run.state)
    for k in range(width):
        work.states[row, k] = run.targets[outcome * width + k]
    if clock >= 0:
        work.rows[row, COLUMNS + clock] = -1


@inline_kernel
def _gain_ratio(run: Run, importance: Importance, work: Work, outcome: int) -> float:
    """Roughly by what share of itself an outcome raises the number of copies; 0 if it is left to chance."""
    cells, found, firsts = work.cells, work.found, importance.firsts
    rule, start = run.tags[outcome], outcome * len(run.state)
    nearness, decay, new_decay, wired = cells[_NEARNESS], cells[_DECAY], 0.0, 0
    for place in range(importance.writes[rule], importance.writes[rule + 1]):
        k = importance.written[place]
        digit = digit_in(importance.fields, k, run.targets, start, firsts[k + 1] - firsts[k])
        if digit != found.digits[k]:
            nearness, wired = nearness + gain(importance, found, k, digit), wired + importance.is_wired[k]
            decay, new_decay = decay - found.decays[k], max(new_decay, importance.decays[firsts[k] + digit])
    if wired > 1:  # Together they may gain far more than singly, as by a common cause.
        for k in range(len(found.digits)):
            work.trial.digits[k] = found.digits[k]
        for place in range(importance.writes[rule], importance.writes[rule + 1]):
            k = importance.written[place]
            work.trial.digits[k] = digit_in(importance.fields, k, run.targets, start, firsts[k + 1] - firsts[k])
        nearness = nearness_of(importance, work.trial.digits, work.trial.wires)
    if nearness <= _LEAST_GAIN * cells[_NEARNESS] and decay + new_decay >= cells[_DECAY]:
        return 0.0
    score = score_of(importance.usual, nearness, max(decay, 0.0) + new_decay, cells[_PACE])
    ratio = copies_at(importance.copies, score) / cells[_COPIES]
    return max(ratio, _LEAST_GAIN) - 1 if max(ratio, nearness / cells[_NEARNESS]) > _LEAST_GAIN else 0.0
