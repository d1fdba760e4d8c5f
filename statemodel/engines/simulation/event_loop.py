"""The loop over events. All its state is in arrays, so it can stop after any firing and go on later."""

from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np
from numba.extending import overload

from statemodel.arrays import Floats, Mask, Words
from statemodel.engines.simulation.ageing_steps import STEADY, Integrals, ageing_wait
from statemodel.jit import inline_kernel, kernel
from statemodel.statespace.compiled.successors import call_successors, pointer

LAW_NAMES = ("fixed", "erlang", "gamma", "weibull", "lognormal", "normal", "dn", "uniform")
_FIXED, _ERLANG, _GAMMA, _WEIBULL, _LOGNORMAL, _NORMAL, _DN, _UNIFORM = range(len(LAW_NAMES))
# The first groups of rules. The priorities of the immediate rules follow, and then single rules.
TIMED, CLOCKS, PROBES, FIRST_LEVEL = range(4)
# What a channel adds up: a reward over time, the exits from a set, firings, the time in a set past a lag, or the exits
# that the firings of another channel cause.
REWARD, EXITS, FIRINGS, LAGGED, CAUSED = range(5)
# What it notes at the first exit from a set: the time, or NEVER if another set does not hold then; or another's total.
REACHED, EARNED, NEVER = 5, 6, 1e308
# Why `advance` returned.
FINISHED, PAUSED, FAILED, ENDLESS, PAST_THE_CALENDAR, RETURNED, PAST_A_RATE = range(7)
# The cells of the cursor.
RUN, IS_UNDER_WAY, CHECK, INSTANT, DUE, DUE_END, EVENTS, AT_ONCE, LAST_RULE = range(9)
# And those of a run that is followed until it is home: the rounds still to go, and 1 + a clock that must end first.
ROUNDS, HELD = 9, 10
SHORTEST = 11  # Of the present outcomes' factors of the time, the one that is known the least far.
_MOST_AT_ONCE = 10_000_000
# Times that differ by no more than this share are the same, but for the rounding of the waits that add up to them.
SAME_TIME = 1e-13
_LAST_SHARE = 1e-6  # Of a fixed time. If more is left, it is not up, however late in a run that is.

_Held = TypeVar("_Held")


class Program(NamedTuple):
    functions: Words  # Of each group of rules.
    fallback: int  # Gives the interpreter's outcomes for a group, or checks the order of a tie if that is negative.
    levels: int
    initial: Words
    fields: Words  # The word, stride and size of each component.
    # For each rule of the model:
    groups: Words
    clock_of: Words
    # For each clock:
    clock_rules: Words
    laws: Words
    arguments: Floats
    resumes: Mask
    # The calendar. An instant's rules are `due[due_starts[i]:due_ends[i]]`.
    instants: Floats
    due_starts: Words
    due_ends: Words
    due: Words
    is_checked: Mask  # Whether a tie that could conflict starts at this place of `due`.
    opening: int
    is_complete: bool
    # For each channel:
    kinds: Words
    sources: Words  # The channel that says whether a set holds.
    watched: Words  # The channel that is read at the first exit, or that counts a cause's firings.
    is_awaited: Mask  # Whether a run of the life test must last until the first exit.
    lags: Floats
    counted: Mask  # By rule and channel.
    has_causes: bool  # Whether any is of the kind `CAUSED`.
    # For each rule that the simulator has added, from the number `len(groups)` on, its clock or channel and sign.
    places: Words
    signs: Floats
    integrals: Integrals  # Of the rates that vary with the time.


class Run(NamedTuple):
    cursor: Words
    now: Floats
    state: Words
    targets: Words
    rates: Floats
    tags: Words
    left: Floats  # Of each clock's time; negative until that is drawn.
    drawn: Floats  # The whole of that time.
    started: Floats
    running: Mask
    values: Floats
    totals: Floats
    stays: Floats
    marks: Floats  # The cause's firings since the set last held; NaN once the exit is judged.
    is_caused: Mask  # That judgement.
    shift: Floats  # By how much the times of this run are put off, and the most that those of any run are.
    homes: Words  # States. A component is home when it has its value in one of them.
    traced: Mask  # The components that must come home.
    away: Mask  # Those that have not done so in this round.
    # Of all the runs:
    starts: Floats  # As in `Runs.starts`, and only for as many runs as it has.
    fastest: Floats  # The highest rate that each rule has had.
    firings: Words
    draws: Words
    ages: Floats  # For each clock, the time that it has run, and the integral of its age over that time.


def run_for(program: Program, outcomes: int) -> Run:
    width, rules, clocks, channels = map(len, (program.initial, program.groups, program.laws, program.kinds))
    return Run(
        cursor=np.zeros(SHORTEST + 1, np.int64),
        now=np.zeros(1),
        state=np.zeros(width, np.int64),
        targets=np.zeros(outcomes * width, np.int64),
        rates=np.zeros(outcomes),
        tags=np.zeros(outcomes, np.int64),
        left=np.zeros(clocks),
        drawn=np.zeros(clocks),
        started=np.zeros(clocks),
        running=np.zeros(clocks, np.bool_),
        values=np.zeros(channels),
        totals=np.zeros(channels),
        stays=np.zeros(channels),
        marks=np.zeros(channels),
        is_caused=np.zeros(channels, np.bool_),
        shift=np.zeros(2),
        homes=np.zeros((0, width), np.int64),
        traced=np.zeros(len(program.fields), np.bool_),
        away=np.zeros(len(program.fields), np.bool_),
        starts=np.zeros((0, 0, clocks)),
        fastest=np.zeros(rules),
        firings=np.zeros(rules, np.int64),
        draws=np.zeros(clocks, np.int64),
        ages=np.zeros((clocks, 2)),
    )


def borrowed(value: _Held) -> _Held:
    """An array, or a tuple with arrays, as views that own nothing. The caller of the kernel keeps them alive.

    Numba counts no references to such views. Counting them whenever a kernel passes on a `Run` takes most of the time.
    """
    return value


@overload(borrowed, jit_options={"forceinline": True}, strict=False)  # type: ignore[untyped-decorator]
def _compiled_borrowed(value: Any) -> Any:
    if isinstance(value, numba.types.Array) and value.layout == "C":
        return lambda value: numba.carray(pointer(value.ctypes.data), value.shape, value.dtype)
    if not isinstance(value, numba.types.BaseTuple):
        return lambda value: value
    if named_tuple := getattr(value, "instance_class", None):
        return lambda value: named_tuple(*borrowed(value[:]))
    if half := len(value) // 2:
        return lambda value: borrowed(value[:half]) + borrowed(value[half:])
    return lambda value: (borrowed(value[0]),)


@kernel
def _drawn(random: np.random.Generator, law: int, a: float, b: float) -> float:
    if law == _FIXED:
        return a
    if law in (_ERLANG, _GAMMA):
        return random.gamma(a, b / a if law == _ERLANG else b)
    if law == _WEIBULL:
        return b * random.weibull(a)
    if law == _LOGNORMAL:
        spread = np.log1p((b / a) ** 2)
        return float(random.lognormal(np.log(a) - spread / 2, np.sqrt(spread)))
    if law == _DN:
        return random.wald(a, a / b**2)
    if law == _UNIFORM:
        return random.uniform(a, b)
    time = 0.0
    while time <= 0:
        time = random.normal(a, b)
    return time


@kernel
def advance(
    program: Program,
    run: Run,
    random: np.random.Generator,
    times: Floats,
    until_failed: bool,
    events: int,
    records: Floats,
    lives: Floats,
    ends: Floats,
) -> int:
    """Fill in each run's channels, with value and total, at the times; its first exit from each set; and its end.

    A run is left as it stands at the last of the times, so it can be taken up again.
    """
    program, run = borrowed(program), borrowed(run)
    times, records, lives = borrowed(times), borrowed(records), borrowed(lives)
    cursor = run.cursor
    last = cursor[EVENTS] + events
    while cursor[RUN] < len(records):
        if cursor[EVENTS] >= last:
            return PAUSED
        if not cursor[IS_UNDER_WAY]:
            begin(program, run, lives)
            if run.shift[1]:
                run.shift[0] = run.shift[1] * (random.random() + random.random()) / 2
        if len(run.left) and not set_clocks(program, run, random):
            return FAILED
        count = immediate_outcomes(program, run)
        if not count and cursor[DUE] < cursor[DUE_END]:
            count = next_due_rule(program, run)
            if not count:
                cursor[EVENTS], cursor[LAST_RULE] = cursor[EVENTS] + 1, -1
                continue
        elif not count:
            now, place = run.now[0], cursor[INSTANT]
            instant, due = next_instant(program, place)
            if instant or place:  # What is due at 0 comes before the first look.
                if not read_channels(program, run):
                    return FAILED
                is_over = not note_exits(program, run, lives) and until_failed
                if cursor[ROUNDS] and _has_returned(program, run):
                    return RETURNED
                count = outcomes_of(program, run, TIMED)
                if count < 0:
                    return FAILED
                wait, expiring = _race(program, run, random, count)
                if instant * (1 - SAME_TIME) - now <= wait:
                    wait = max(instant - now, 0.0)
                else:
                    due = -1
                passed = _pass_time(program, run, times, wait, records)
                if not (is_over or program.is_complete) and place == program.opening and passed:
                    return PAST_THE_CALENDAR
                limits, shortest = program.integrals.limits, cursor[SHORTEST]
                is_limited = len(limits) > 0 and shortest != STEADY and not is_over
                if is_limited and now + passed > limits[shortest] * (1 + SAME_TIME):
                    return PAST_A_RATE
                if is_over or cursor[CHECK] == len(times) or wait == np.inf:
                    if passed < np.inf and not is_over:
                        _run_clocks(run, passed)
                        run.now[0] = now + passed
                    ends[cursor[RUN]] = run.now[0]
                    cursor[RUN], cursor[IS_UNDER_WAY], cursor[LAST_RULE] = cursor[RUN] + 1, 0, -1
                    cursor[EVENTS] += 1
                    continue
                _run_clocks(run, wait)
                run.now[0], cursor[AT_ONCE] = instant if due >= 0 else now + wait, 0
                if due < 0 and expiring >= 0:
                    count = outcomes_of(program, run, program.groups[program.clock_rules[expiring]])
            if due >= 0:
                cursor[DUE], cursor[DUE_END] = program.due_starts[due], program.due_ends[due]
                cursor[INSTANT] = place + 1
                continue
        if count < 0:
            return FAILED
        fire(program, run, random, count)
        if cursor[AT_ONCE] > _MOST_AT_ONCE:
            return ENDLESS
    return FINISHED


@inline_kernel
def outcomes_of(program: Program, run: Run, group: int) -> int:
    """Writes the targets, rates and rules of a group's outcomes, and gives their number; or -1 for a model error."""
    state, targets = np.int64(run.state.ctypes.data), np.int64(run.targets.ctypes.data)
    rates, tags = np.int64(run.rates.ctypes.data), np.int64(run.tags.ctypes.data)
    count: int = call_successors(program.functions[group], state, targets, rates, tags)
    return count if count >= 0 else call_successors(program.fallback, group, 0, 0, 0)


@inline_kernel
def immediate_outcomes(program: Program, run: Run) -> int:
    count = 0
    for level in range(FIRST_LEVEL, FIRST_LEVEL + program.levels):
        if not count:
            count = outcomes_of(program, run, level)
    return count


@inline_kernel
def begin(program: Program, run: Run, lives: Floats) -> None:
    cursor = run.cursor
    for k in range(len(run.state)):
        run.state[k] = program.initial[k]
    for clock in range(len(run.left)):
        run.left[clock] = -1
    for channel in range(len(program.kinds)):
        run.totals[channel], run.stays[channel], lives[cursor[RUN], channel] = 0, 0, np.inf
    cursor[CHECK] = cursor[INSTANT] = cursor[DUE] = cursor[DUE_END] = cursor[AT_ONCE] = 0
    run.now[0], cursor[IS_UNDER_WAY] = 0, 1


@inline_kernel
def set_clocks(program: Program, run: Run, random: np.random.Generator) -> bool:
    """Draw the times of the clocks that start, and forget those of the ones that stop. False for a model error."""
    left, running, count = run.left, run.running, outcomes_of(program, run, CLOCKS)
    for clock in range(len(left)):
        running[clock] = False
    for outcome in range(count):
        running[program.places[run.tags[outcome] - len(program.groups)]] = True
    for clock in range(len(left)):
        if not (running[clock] or program.resumes[clock]):
            left[clock] = -1
        if left[clock] < 0 and run.cursor[HELD] == clock + 1:
            run.cursor[HELD] = 0
        if running[clock] and left[clock] < 0:
            left[clock] = _drawn(random, program.laws[clock], program.arguments[clock, 0], program.arguments[clock, 1])
            run.drawn[clock], run.started[clock] = left[clock], run.now[0]
            run.draws[clock] += 1
    return count >= 0


@inline_kernel
def _run_clocks(run: Run, time: float) -> None:
    for clock in range(len(run.left)):
        if run.running[clock]:
            run.left[clock] = max(run.left[clock] - time, 0.0)
            run.ages[clock, 0] += time
            run.ages[clock, 1] += time * (run.now[0] - run.started[clock] + time / 2)


@inline_kernel
def _has_returned(program: Program, run: Run) -> bool:
    """A round ends when each component has been home in it. In a large model they never are all at once."""
    cursor, away = run.cursor, run.away
    while cursor[ROUNDS]:
        is_waiting = cursor[HELD] > 0
        for slot in range(len(away)):
            if away[slot]:
                word, stride, size = program.fields[slot, 0], program.fields[slot, 1], program.fields[slot, 2]
                for home in range(len(run.homes)):
                    away[slot] &= run.homes[home, word] // stride % size != run.state[word] // stride % size
                is_waiting |= away[slot]
        if is_waiting:
            return False
        cursor[ROUNDS] -= 1
        for slot in range(len(away)):
            away[slot] = run.traced[slot]
    return True


@inline_kernel
def next_due_rule(program: Program, run: Run) -> int:
    """Like `outcomes_of`, for the next calendar rule of the present instant."""
    place = run.cursor[DUE]
    if program.has_causes and run.now[0]:
        if not read_channels(program, run):
            return -1
        _note_causes(program, run)
    if program.is_checked[place] and call_successors(program.fallback, -1 - place, 0, 0, 0) < 0:
        return -1
    run.cursor[DUE] = place + 1
    return outcomes_of(program, run, program.groups[program.due[place]])


@inline_kernel
def next_instant(program: Program, passed: int) -> tuple[float, int]:
    """The time of the instant that follows so many, and its place in the calendar; infinity and -1 if none does."""
    instants, opening = program.instants, program.opening
    if passed < opening:
        return instants[passed], passed
    if len(instants) == opening:
        return np.inf, -1
    cycles, rest = divmod(passed - opening, len(instants) - opening)
    return instants[opening - 1] + instants[opening + rest] + cycles * instants[-1], opening + rest


@inline_kernel
def read_channels(program: Program, run: Run) -> bool:
    """False for a model error."""
    count = outcomes_of(program, run, PROBES)
    for channel in range(len(run.values)):
        run.values[channel] = 0
    for outcome in range(count):
        watcher = run.tags[outcome] - len(program.groups)
        run.values[program.places[watcher]] = run.rates[outcome] * program.signs[watcher]
    return count >= 0


@inline_kernel
def _note_causes(program: Program, run: Run) -> None:
    """An exit is put down to the firings since the set last held. It is looked at between calendar rules too."""
    for channel in range(len(program.kinds)):
        if program.kinds[channel] == CAUSED:
            if run.values[program.sources[channel]]:
                run.marks[channel] = 0
            elif not np.isnan(run.marks[channel]):
                run.is_caused[channel], run.marks[channel] = run.marks[channel] > 0, np.nan


@inline_kernel
def _is_a_time_up(program: Program, run: Run) -> bool:
    """Whether a fixed time ends at this very moment, so that no time passes in the present state."""
    is_up = False
    for clock in range(len(run.left)):
        if run.running[clock] and program.laws[clock] == _FIXED:
            whole = run.drawn[clock]
            if run.left[clock] <= min(SAME_TIME * max(run.now[0], whole), _LAST_SHARE * whole):
                run.left[clock], is_up = 0, True
    return is_up


@inline_kernel
def note_exits(program: Program, run: Run, lives: Floats) -> bool:
    """Gives whether some first exit is still awaited."""
    kinds, values, number, now, is_awaited = program.kinds, run.values, run.cursor[RUN], run.now[0], False
    if program.has_causes:
        _note_causes(program, run)
    is_passing = _is_a_time_up(program, run)
    for channel in range(len(kinds)):
        is_outside = not (is_passing or values[program.sources[channel]])
        if is_outside and kinds[channel] == CAUSED:
            run.totals[channel] += run.is_caused[channel] and run.stays[channel] > 0
            run.stays[channel] = 0
        if is_outside and kinds[channel] in (EXITS, LAGGED):
            run.totals[channel] += kinds[channel] == EXITS and run.stays[channel] > 0
            run.stays[channel], lives[number, channel] = 0, min(lives[number, channel], now)
        if is_outside and kinds[channel] >= REACHED and lives[number, channel] == np.inf:
            other = program.watched[channel]
            reached = now if values[other] else NEVER
            lives[number, channel] = reached if kinds[channel] == REACHED else run.totals[other]
        is_awaited |= program.is_awaited[channel] and lives[number, channel] == np.inf
    return is_awaited


@inline_kernel
def _race(program: Program, run: Run, random: np.random.Generator, count: int) -> tuple[float, int]:
    """The time until a timed outcome or a clock fires, and that clock or -1."""
    total, expiring, tables = 0.0, -1, program.integrals
    is_ageing = len(tables.limits) > 0
    for outcome in range(count):
        total += run.rates[outcome]
        rate, rule = run.rates[outcome], run.tags[outcome]
        if is_ageing and tables.factor_of[rule] != STEADY:
            rate *= tables.usual[tables.factor_of[rule]]
        run.fastest[rule] = max(run.fastest[rule], rate)
    if is_ageing:
        wait, run.cursor[SHORTEST] = ageing_wait(tables, run.rates, run.tags, count, run.now[0], random)
    else:
        wait = random.standard_exponential() / total if count else np.inf
    for clock in range(len(run.left)):
        if run.running[clock] and run.left[clock] < wait - rounding(run, clock, expiring):
            wait, expiring = run.left[clock], clock
    return wait, expiring


@inline_kernel
def rounding(run: Run, clock: int, rival: int) -> float:
    """By how much two clocks that end together may seem to differ; 0 if the rival is -1."""
    return float(SAME_TIME * max(run.drawn[clock], run.drawn[rival])) if rival >= 0 else 0.0


@inline_kernel
def add_up(program: Program, run: Run, time: float) -> None:
    """Add to the channels what they earn over a time in the present state."""
    kinds, values, totals, stays = program.kinds, run.values, run.totals, run.stays
    for channel in range(len(kinds)):
        if kinds[channel] == REWARD:
            totals[channel] += values[channel] * time if values[channel] else 0.0
        elif kinds[channel] in (EXITS, LAGGED, CAUSED) and values[program.sources[channel]]:
            stays[channel] += time
            if kinds[channel] == LAGGED:
                totals[channel] += min(time, max(stays[channel] - program.lags[channel], 0.0))


@inline_kernel
def _pass_time(program: Program, run: Run, times: Floats, wait: float, records: Floats) -> float:
    """Add up the channels over a wait, and record them at the times within it. Gives the time that has passed."""
    cursor, now, passed, is_check = run.cursor, run.now[0], 0.0, True
    while is_check and cursor[CHECK] < len(times):
        # A value at the very moment of a firing is the one after it.
        time = times[cursor[CHECK]] + run.shift[0]
        is_check = time * (1 + SAME_TIME) < now + wait
        part = max((time - now if is_check else wait) - passed, 0.0)
        passed += part
        add_up(program, run, part)
        if is_check:
            for channel in range(len(run.values)):
                records[cursor[RUN], cursor[CHECK], channel, 0] = run.values[channel]
                records[cursor[RUN], cursor[CHECK], channel, 1] = run.totals[channel]
        if is_check and cursor[RUN] < len(run.starts):
            for clock in range(len(run.left)):
                run.starts[cursor[RUN], cursor[CHECK], clock] = run.started[clock] if run.running[clock] else np.nan
            run.starts[cursor[RUN], cursor[CHECK], -1] = time
        cursor[CHECK] += is_check
    return passed


@inline_kernel
def fire(program: Program, run: Run, random: np.random.Generator, count: int) -> None:
    """One of the outcomes, drawn by their rates."""
    cursor, rates, width, total, chosen = run.cursor, run.rates, len(run.state), 0.0, 0
    for outcome in range(count):
        total += rates[outcome]
    mark = random.random() * total if count > 1 else 0.0
    while chosen < count - 1 and mark >= rates[chosen]:
        mark, chosen = mark - rates[chosen], chosen + 1
    for k in range(width):
        run.state[k] = run.targets[chosen * width + k]
    rule = cursor[LAST_RULE] = run.tags[chosen]
    run.firings[rule] += 1
    if program.clock_of[rule] >= 0:
        run.left[program.clock_of[rule]] = -1
    for channel in range(len(run.totals)):
        run.totals[channel] += program.counted[rule, channel]
        if program.has_causes:
            run.marks[channel] += program.counted[rule, program.watched[channel]]
    cursor[EVENTS], cursor[AT_ONCE] = cursor[EVENTS] + 1, cursor[AT_ONCE] + 1
