"""How fast the curves of a block can change between their jumps."""

import math
from collections.abc import Iterator

from statemodel.engines.ctmc.queries import pace_of
from statemodel.engines.queries import Pace
from statemodel.engines.rbd.repair import Setting
from statemodel.model.blocks import Block, Life, Repairable, blocks_in, element_count
from statemodel.model.description import Markov
from statemodel.model.distributions import Law

_SHARPER = 16  # A law may turn faster than the Erlang law of its variance: Weibull's does, in its right tail.
_WIDEST_SHARE = 0.1  # Of the time so far. Even the widest law is sampled that closely.


def block_pace(block: Block, setting: Setting) -> Pace:
    paces = list(_element_paces(block, setting))
    # Many elements in a group fail together more punctually than one, as the root of their number.
    count = element_count(block) + sum(1 for _ in blocks_in(block))
    fastest = max((each.fastest for each in paces), default=0)
    return Pace((), fastest * count, min((each.share for each in paces), default=1) / math.sqrt(count))


def _element_paces(block: Block, setting: Setting) -> Iterator[Pace]:
    for each in blocks_in(block):
        if isinstance(each, Life):
            yield _law_pace(each.law)
        elif isinstance(each, Repairable):
            yield _law_pace(each.repair.law)
        elif isinstance(each, Markov):
            per_unit = float(setting.time_unit.size / each.model.time_unit.size)
            chain = pace_of(setting.analysis(each.model, each.max_states).graph, until=0)
            for own in (chain, *map(_law_pace, each.model.fitted_laws)):
                yield own._replace(fastest=own.fastest * per_unit)


def _law_pace(law: Law) -> Pace:
    """That of a chain with phases enough for a narrow law, or fast enough for the early peak of a wide one."""
    if law.name == "exponential":
        return Pace((), law.floats[0], _WIDEST_SHARE)
    mean, variation = law.moments()
    if not variation:
        return Pace((), 0, 1)
    wide = (1 + variation) * (1 + variation)
    fastest = _SHARPER * max(1 / variation, wide) / mean if wide < math.inf else math.inf
    return Pace((), fastest, min(variation, _WIDEST_SHARE))
