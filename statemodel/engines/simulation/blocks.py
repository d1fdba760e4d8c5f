"""How long the runs of a block of a reliability block diagram take to forget their start."""

import math
from collections import Counter

from statemodel.model.blocks import Block, Copy, Life, Repairable, Standby, blocks_in
from statemodel.model.distributions import Law

_MEMORIES_IN_A_WARM_UP = 3  # Two like elements then keep e^-6 of their being in step.


def warm_up(block: Block) -> float:
    """The time in which like repairable elements, which all start new together, fall out of step.

    With narrow laws that takes many cycles, and until then they fail together too often. The phase of a renewal process
    whose cycle has the mean T and the variance V is forgotten at the rate 2π²V/T³. Where a life has several elements,
    each is taken for the whole, or for all the members of a standby.
    """
    copied = set(blocks_in([each for each in blocks_in(block) if isinstance(each, Copy)]))
    cycles = Counter[tuple[Law, int, Law]]()
    for unit in (each for each in blocks_in(block) if isinstance(each, Repairable)):
        in_a_row = math.prod(len(each.members) for each in blocks_in(unit) if isinstance(each, Standby))
        for life in blocks_in(unit):
            if isinstance(life, Life) and life.law.name != "exponential":
                cycles[life.law, in_a_row, unit.repair.law] += 2 if unit in copied else 1
    memories = [0.0]
    for law, in_a_row, repair in (cycle for cycle, count in cycles.items() if count > 1):
        mean, spread = law.moments()
        moments = [(mean * in_a_row, spread / in_a_row), repair.moments()]
        cycle = sum(mean for mean, _ in moments)
        if (variation := sum(spread * (mean / cycle) ** 2 for mean, spread in moments)) > 0:
            memories.append(cycle / (2 * math.pi**2 * variation))
    return _MEMORIES_IN_A_WARM_UP * max(memories)
