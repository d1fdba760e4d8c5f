"""Forced steps: a path that the rules, clocks and calendar allow, taken with no regard to how likely it is."""

from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats, Mask, Words
from statemodel.engines.simulation.ageing_steps import take_means
from statemodel.engines.simulation.event_loop import (
    AT_ONCE,
    DUE,
    DUE_END,
    FAILED,
    FINISHED,
    INSTANT,
    IS_UNDER_WAY,
    LAST_RULE,
    SAME_TIME,
    TIMED,
    Program,
    Run,
    add_up,
    begin,
    borrowed,
    fire,
    immediate_outcomes,
    next_due_rule,
    next_instant,
    note_exits,
    outcomes_of,
    read_channels,
    rounding,
    set_clocks,
)
from statemodel.jit import inline_kernel, kernel

# A calendar instant is always taken along if it is no further off than this share of its time.
IMMINENT = 1e-8
# A loop of immediate rules may be forced round and round, so past this many steps they are left to chance.
_BRANCHES, _MOST_AT_ONCE = 64, 100_000
# A forced step takes this share of the time that it can spare, so that clocks which are set in turn also end in turn.
_MOMENT = 1e-6
# A step is the number of a timed outcome; or their count plus the number of a clock; or one of these.
_NONE, _LEAP = -1, -2


class Push(NamedTuple):
    steps: int
    favoured: Mask  # By rule, and by place among its possible outcomes. No other timed step is taken.
    least_chance: float  # Nor is one that is rarer than this.
    end: float  # The time that the run will not outlast.
    last_instant: float  # Up to this time it may leap from one calendar instant to the next.
    # Of an ordinary run:
    length: float
    events: float
    # For each rule, a number that it shares with those that pull at the same component.
    rivalries: Words
    # For each clock, the least and the most that its time can be, and the inverse of its mean.
    earliest: Floats
    latest: Floats
    rates: Floats


@kernel
def force(
    program: Program, run: Run, random: np.random.Generator, push: Push, until_failed: bool, lives: Floats
) -> tuple[int, float, float]:
    """Gives a status, a bound on how often an ordinary run takes the rarest step, and the sum of `_surprise`."""
    program, run, push, lives = borrowed(program), borrowed(run), borrowed(push), borrowed(lives)
    cursor, taken, chance, surprise = run.cursor, 0, 1.0, 0.0
    if not cursor[IS_UNDER_WAY]:
        begin(program, run, lives)
    while cursor[AT_ONCE] < _MOST_AT_ONCE and taken <= push.steps + _BRANCHES:
        if len(run.left) and not set_clocks(program, run, random):
            break
        count = immediate_outcomes(program, run)
        if not count and cursor[DUE] < cursor[DUE_END]:
            count = next_due_rule(program, run)
            if not count:
                continue
        elif not count:
            instant, due = next_instant(program, cursor[INSTANT])
            room, step = max(min(instant, push.end) * (1 - SAME_TIME) - run.now[0], 0.0), _NONE
            is_next = due >= 0 and instant <= push.end and room <= _deadline(run, push)[1]
            is_imminent = is_next and instant - run.now[0] <= IMMINENT * instant
            if instant or cursor[INSTANT]:  # What is due at 0 comes before the first look.
                if not read_channels(program, run):
                    break
                if not note_exits(program, run, lives) and until_failed:
                    return FINISHED, chance, surprise
                count = outcomes_of(program, run, TIMED)
                if count < 0:
                    break
                if len(program.integrals.limits):
                    take_means(program.integrals, run.rates, run.tags, count, max(run.now[0], push.length))
                if taken < (push.steps // 2 if is_imminent else push.steps):
                    may_leap = is_next and instant <= push.last_instant
                    step = _next_step(program, run, random, push, count, room, may_leap)
            if step == _NONE and not is_imminent:
                return FINISHED, chance, surprise
            cursor[AT_ONCE], taken = 0, taken + 1
            if step < 0:
                _skip(program, run, push, max(instant - run.now[0], 0.0))
                cursor[DUE], cursor[DUE_END] = program.due_starts[due], program.due_ends[due]
                run.now[0], cursor[INSTANT] = instant, cursor[INSTANT] + 1
                continue
            surprise += _surprise(program, run, push, count, step)
            clock = step - count
            least = _least_wait(run, push, clock) if clock >= 0 else 0.0
            spare = max(min(_deadline(run, push)[1], room) - least, 0.0)
            _skip(program, run, push, least + _MOMENT * min(spare, push.length))
            if clock < 0:
                chance = min(chance, run.rates[step] * push.length)
                _fire(program, run, random, count, step)
                continue
            count = outcomes_of(program, run, program.groups[program.clock_rules[clock]])
        if count <= 0:
            break
        chance = min(chance, _branch(program, run, random, push, count))
    return FAILED, chance, surprise


@inline_kernel
def _favoured_outcome(run: Run, random: np.random.Generator, push: Push, count: int, scale: float) -> tuple[int, int]:
    """One of the favoured outcomes, if any, and their number. A rate times `scale` is how often a run might take it."""
    chosen, choices, place = _NONE, 0, 0
    for outcome in range(count):
        place = place + 1 if outcome and run.tags[outcome] == run.tags[outcome - 1] else 0
        if push.favoured[run.tags[outcome], place] and run.rates[outcome] * scale >= push.least_chance:
            choices += 1
            if random.random() * choices < 1:
                chosen = outcome
    return chosen, choices


@inline_kernel
def _next_step(
    program: Program, run: Run, random: np.random.Generator, push: Push, count: int, room: float, may_leap: bool
) -> int:
    """Any favoured one that can come next. There is `room` until the next instant or the end."""
    chosen, choices = _NONE, 0
    first, deadline = _deadline(run, push)
    if room > 0 and deadline > rounding(run, first, first):  # Nothing comes between times that end together.
        chosen, choices = _favoured_outcome(run, random, push, count, push.length)
    for clock in range(len(run.left)):
        if run.running[clock] and push.favoured[program.clock_rules[clock], -1]:
            wait = _least_wait(run, push, clock)
            if (wait < deadline - rounding(run, clock, first) or clock == first) and wait < room:
                choices += 1
                if random.random() * choices < 1:
                    chosen = count + clock
    if may_leap and random.random() * (choices + 1) < 1:
        return _LEAP
    return chosen


@inline_kernel
def _least_wait(run: Run, push: Push, clock: int) -> float:
    return float(max(run.left[clock] - max(run.drawn[clock] - push.earliest[clock], 0.0), 0.0))


@inline_kernel
def _deadline(run: Run, push: Push) -> tuple[int, float]:
    """The clock that can be held back the least, and for how long."""
    first, deadline = -1, np.inf
    for clock in range(len(run.left)):
        most = run.left[clock] + max(push.latest[clock] - run.drawn[clock], 0.0)
        if run.running[clock] and most < deadline - rounding(run, clock, first):
            first, deadline = clock, most
    return first, deadline


@inline_kernel
def _skip(program: Program, run: Run, push: Push, wait: float) -> None:
    """Let time pass, holding back the clocks that would end."""
    add_up(program, run, wait)
    run.now[0] += wait
    for clock in range(len(run.left)):
        if run.running[clock]:
            if run.left[clock] < wait:
                delay = min(wait, max(push.latest[clock] - run.drawn[clock], 0.0))
                run.left[clock], run.drawn[clock] = run.left[clock] + delay, run.drawn[clock] + delay
            run.left[clock] = max(run.left[clock] - wait, 0.0)


@inline_kernel
def _surprise(program: Program, run: Run, push: Push, count: int, step: int) -> float:
    """-ln of the chance that this step beats its rivals."""
    clock = step - count
    rule = program.clock_rules[clock] if clock >= 0 else run.tags[step]
    rivalry, total = push.rivalries[rule], 0.0
    for other in range(count):
        if push.rivalries[run.tags[other]] == rivalry:
            total += run.rates[other]
    for other in range(len(run.left)):
        if run.running[other] and push.rivalries[program.clock_rules[other]] == rivalry:
            total += push.rates[other]
    return float(np.log(total / (push.rates[clock] if clock >= 0 else run.rates[step])))


@inline_kernel
def _branch(program: Program, run: Run, random: np.random.Generator, push: Push, count: int) -> float:
    """Fire one of several outcomes of which one is due now. Gives a bound on how often a run takes that one."""
    total = 0.0
    for outcome in range(count):
        total += run.rates[outcome]
    chosen, _ = _favoured_outcome(run, random, push, count, push.events / total)
    if run.cursor[AT_ONCE] > _BRANCHES:
        fire(program, run, random, count)
        return 1.0
    chance = float(run.rates[chosen] * push.events / total) if chosen >= 0 else 1.0
    _fire(program, run, random, count, chosen)
    return chance


@inline_kernel
def _fire(program: Program, run: Run, random: np.random.Generator, count: int, chosen: int) -> None:
    """The chosen outcome, or any if none is. A forced firing is no occurrence."""
    if chosen >= 0:
        for outcome in range(count):
            run.rates[outcome] = 1.0 if outcome == chosen else 0.0
    fire(program, run, random, count)
    for channel in range(len(run.totals)):
        run.totals[channel] -= program.counted[run.cursor[LAST_RULE], channel]
