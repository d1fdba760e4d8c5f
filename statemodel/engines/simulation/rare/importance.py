"""How many copies a run should have in a state. Any choice gives the right mean; a good one gives it sooner.

A state is read as one *level* for each *gauge*. A gauge is a component, whose levels are its values, or a clock, whose
levels are stages of its age. The *nearness* of a state says by how much it has raised the chance of the rare set, of
the rules' preconditions and of each single level. The last two see to it that no path to the set is left out.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from statemodel.arrays import Floats, Mask, Words
from statemodel.jit import inline_kernel, kernel

STAGES = 16  # Of a clock, after its first.
POWERS = 800  # Of 2, in a score.
Digits = NDArray[np.int16]  # Levels, counted within their gauges.


class Importance(NamedTuple):
    # For each gauge, of which the components come first:
    firsts: Words  # Its levels are `firsts[i]:firsts[i + 1]`.
    homes: Words  # The level that it is usually at.
    # For each component:
    fields: (
        Words  # Its word, stride and size, the digit of its first level, and log2 of the stride where a shift will do.
    )
    is_wired: Mask  # Whether the circuit reads it.
    # For each level:
    rows: Words  # Where `reach` has the chances of going on from it to each level of its component.
    bonuses: Floats  # What it adds to the nearness.
    decays: Floats  # The inverse of the mean stay in it.
    outlooks: Floats  # Of a stage, the chance that its clock runs out, if it seldom does.
    reach: Floats
    terms: NDArray[np.uint32]  # Of the circuit, whose last wire is the nearness.
    constants: Floats  # What the wires hold before that.
    usual: float  # Nearness up to this earns no copies.
    copies: Floats  # At each power of 2 of the score.
    # For each rule, the components that it may set: `written[writes[i]:writes[i + 1]]`.
    writes: Words
    written: Words
    clocks: Words  # Those that are gauges.
    timers: Words  # For each of them, the wire that holds its outlook.
    delays: int  # So many of the first are repairs and the like, and the others are lives.
    marks: Floats  # For each of them, the ages at which its stages end. The last is infinite.


class Assessment(NamedTuple):
    """Of one state."""

    digits: Digits
    wires: Floats
    slopes: Floats  # Of the nearness, by each wire.
    decays: Floats  # By gauge, its part of the rate at which the nearness is lost.


def assessment_for(importance: Importance) -> Assessment:
    gauges, wires = len(importance.homes), len(importance.constants)
    return Assessment(np.zeros(gauges, np.int16), np.zeros(wires), np.zeros(wires), np.zeros(gauges))


@inline_kernel
def digit_in(fields: Words, component: int, words: Words, start: int, levels: int) -> int:
    word, stride, size, shift = (
        words[start + fields[component, 0]],
        fields[component, 1],
        fields[component, 2],
        fields[component, 4],
    )
    digit = (word >> shift) & (size - 1) if shift >= 0 else word // stride % size
    return int(min(max(digit - fields[component, 3], 0), levels - 1))


@kernel
def nearness_of(importance: Importance, digits: Digits, wires: Floats) -> float:
    firsts, terms, bonus = importance.firsts, importance.terms, 0.0
    constants = importance.constants
    for wire in range(len(wires)):
        wires[wire] = constants[wire]
    for gauge in range(len(digits)):
        bonus += importance.bonuses[firsts[gauge] + digits[gauge]]
        if gauge >= len(importance.fields):
            timer = importance.timers[gauge - len(importance.fields)]
            wires[timer] = importance.outlooks[firsts[gauge] + digits[gauge]]
        elif importance.is_wired[gauge]:
            row = importance.rows[firsts[gauge] + digits[gauge]] - firsts[gauge]
            for level in range(firsts[gauge], firsts[gauge + 1]):
                wires[np.uint64(1 + level)] = importance.reach[np.uint64(row + level)]
    for term in range(len(terms)):
        wires[terms[term, 0]] += wires[terms[term, 1]] * wires[terms[term, 2]]
    return float(wires[-1] + bonus)


@kernel
def assess(importance: Importance, found: Assessment) -> tuple[float, float]:
    """The nearness of the state with these digits, and the rate at which it is lost as gauges go home."""
    terms, wires, slopes = importance.terms, found.wires, found.slopes
    nearness, decay = nearness_of(importance, found.digits, wires), 0.0
    for wire in range(len(slopes)):
        slopes[wire] = 0
    slopes[-1] = 1
    for term in range(len(terms) - 1, -1, -1):
        slope, a, b = slopes[terms[term, 0]], terms[term, 1], terms[term, 2]
        slopes[a] += slope * wires[b]
        slopes[b] += slope * wires[a]
    for gauge in range(len(found.digits)):
        found.decays[gauge] = 0
        if found.digits[gauge] != importance.homes[gauge]:
            lost = max(-gain(importance, found, gauge, importance.homes[gauge]), 0.0) / nearness
            found.decays[gauge] = lost * importance.decays[importance.firsts[gauge] + found.digits[gauge]]
            decay += found.decays[gauge]
    return nearness, decay


@inline_kernel
def gain(importance: Importance, found: Assessment, gauge: int, digit: int) -> float:
    """By how much the nearness grows if one gauge alone changes."""
    first = importance.firsts[gauge]
    change = importance.bonuses[first + digit] - importance.bonuses[first + found.digits[gauge]]
    if gauge >= len(importance.fields):
        timer = importance.timers[gauge - len(importance.fields)]
        change += found.slopes[timer] * (importance.outlooks[first + digit] - found.wires[timer])
    elif importance.is_wired[gauge]:
        row = importance.rows[first + digit] - first
        for level in range(first, importance.firsts[gauge + 1]):
            change += found.slopes[1 + level] * (importance.reach[row + level] - found.wires[1 + level])
    return float(change)


@inline_kernel
def score_of(usual: float, nearness: float, decay: float, pace: float) -> float:
    """It has each step towards the set taken at about the `pace`, however briefly the state after it lasts."""
    return max((nearness - usual) * pace / (pace + decay), 1.0)


@inline_kernel
def copies_at(copies: Floats, score: float) -> float:
    mantissa, power = math.frexp(score)
    if not 0 < power < len(copies):
        return float(copies[-1])
    return float(copies[power - 1] + (copies[power] - copies[power - 1]) * (2 * mantissa - 1))


@kernel
def fill_scores(importance: Importance, found: Assessment, states: Digits, paces: Floats, scores: Floats) -> None:
    for row in range(len(scores)):
        for gauge in range(len(found.digits)):
            found.digits[gauge] = states[row, gauge]
        nearness, decay = assess(importance, found)
        scores[row] = score_of(importance.usual, nearness, decay, paces[row])
