"""The kinds of states that have been met, and the importance of each.

Each kind has one share of importance, however rare it is, down to the rarest target. So the few states on the way to a
rare failure come before the many likelier ones that lead nowhere.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats, Indices, Words
from statemodel.engines.truncation.nearness import TARGET_BITS, TARGETS, kind_terms
from statemodel.engines.truncation.stepping import Stepper, evaluate
from statemodel.engines.truncation.targets import gates_of
from statemodel.jit import inline_kernel, kernel
from statemodel.model.expressions import Expression, Operation, Variable, walk
from statemodel.statespace.hashing import hashed

LEAST_VISITS = 1e-200  # Fewer are taken as so many, which leaves such states in breadth-first order.

_CELLS, _SEARCHED_CELLS = 4093, 16  # Of the table. When it is crowded, further kinds share cells.
_SECTIONS = 8  # Of a packed state. An event changes few of them, so most terms need not be computed again.
_REMEMBERED = 2**15  # Values of sums. They fit into the cache.
_ASIDE = 0.07  # The importance of a kind that is in no target, since few of its states lead into one.
_MOST_URGENCY = 30.0


class Kinds(NamedTuple):
    sums: Words  # A row for each sum of terms: the address of its function, and the range of words that it reads.
    keys: Words  # The kind in each cell, or -1.
    insides: Words  # A bit for each target that it is in.
    visits: Floats  # Of its states, so far as they are known.
    targets: Floats  # The same for each target.
    hashes: Words  # Of the words that a sum has read.
    known: Floats  # Its value then.

    def recount(self, cells: Indices, visits: Floats) -> None:
        """With better figures for some states."""
        np.maximum(self.visits, np.bincount(cells, visits, _CELLS), out=self.visits)
        for number in range(len(self.targets)):
            self.targets[number] = self.visits[self.insides >> number & 1 > 0].sum()


def kinds_of(stepper: Stepper, targets: Sequence[Expression]) -> Kinds:
    """There must be no more than `TARGETS`."""
    layout = stepper.layout
    section = 1 + (layout.width - 1) // _SECTIONS
    terms: dict[tuple[int, int], list[Expression]] = {}
    for term in kind_terms(targets, gates_of(targets, stepper.interpreter)):
        read = [layout.fields[each.slot].word // section for each in walk([term]) if isinstance(each, Variable)] or [0]
        ends = min(read) * section, min((max(read) + 1) * section, layout.width)
        terms.setdefault(ends, []).append(term)
    sums = [(stepper.compiled(Operation(each[0].span, "+", tuple(each))), *ends) for ends, each in terms.items()]
    cells = np.full(_CELLS, -1), np.zeros(_CELLS, np.int64), np.zeros(_CELLS)
    remembered = np.full(_REMEMBERED, -1), np.zeros(_REMEMBERED)
    return Kinds(np.array(sums, np.int64).reshape(-1, 3), *cells, np.zeros(len(targets)), *remembered)


@kernel
def classify(kinds: Kinds, source: Words, states: Words, count: int, cells: Indices) -> None:
    """Find the cells of the first states' kinds. It is quick if they differ little from the source."""
    sums, keys, insides, hashes, known = kinds.sums, kinds.keys, kinds.insides, kinds.hashes, kinds.known
    words, first, values = states.ravel(), int(np.int64(states.ctypes.data)), np.empty(len(sums) + 1)
    for row in range(len(sums) if count > 1 else 0):
        values[row + 1] = evaluate(sums[row, 0], source.ctypes.data, values)
    for number in range(count):
        value, at = 0.0, number * len(source)
        for row in range(len(sums)):
            word, end = sums[row, 1], sums[row, 2]
            while count > 1 and word < end and words[at + word] == source[word]:
                word += 1
            if word == end:
                value += values[row + 1]
                continue
            code = hashed(words, at + sums[row, 1], end - sums[row, 1], -1) ^ row
            place = code & (_REMEMBERED - 1)
            if hashes[place] != code:
                hashes[place], known[place] = code, evaluate(sums[row, 0], first + 8 * at, values)
            value += known[place]
        key = int(value) if 0 <= value < 2.0**62 else 0
        cell = key % _CELLS
        for _ in range(_SEARCHED_CELLS):
            if keys[cell] < 0:
                keys[cell] = key
                for target in range(TARGETS):
                    insides[cell] |= int((key >> target * TARGET_BITS) % 2**TARGET_BITS > 0) << target
            if keys[cell] == key:
                break
            cell = (cell + 1) % _CELLS
        cells[number] = cell


@inline_kernel
def note_visits(kinds: Kinds, cell: int, visits: float) -> None:
    kinds.visits[cell] += visits
    for target in range(len(kinds.targets)):
        kinds.targets[target] += visits * (kinds.insides[cell] >> target & 1)


@inline_kernel
def importance(kinds: Kinds, cell: int) -> tuple[float, float]:
    """Of one visit; and its urgency, which is higher where the next step may lead to a far more important kind."""
    if not len(kinds.targets):
        return 1.0, 1.0
    rarest = kinds.targets[0]
    for target in range(len(kinds.targets)):
        rarest = max(min(rarest, kinds.targets[target]), LEAST_VISITS)
    own = (1.0 if kinds.insides[cell] else _ASIDE) / max(kinds.visits[cell], rarest)
    return own, min(math.sqrt(own) / math.sqrt(rarest), _MOST_URGENCY * own)
