"""The first failure of a block in which an element can be repaired while another stands in for it.

That does not follow from the elements' own curves, so the block is solved as a model with rules.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

from statemodel.diagnostics import ModelError, faults_in
from statemodel.engines.rbd.items import Item
from statemodel.engines.rbd.modules import Module
from statemodel.engines.rbd.repair import MarkovItem, Submodels
from statemodel.engines.rbd.structure import structure_of
from statemodel.model.block_rules import as_rules
from statemodel.model.blocks import GATES, Block, Copy, Group, Life, Repairable, blocks_in
from statemodel.model.description import IN_PARTS, Markov
from statemodel.numerics.accuracy import NoMethodError


def life_of(block: Block, items: Mapping[Block, Item], submodels: Submodels) -> Item:
    """The item that gives the measures of its first failure, and its chance of lasting through a mission."""
    if not _has_spared_repairs(block, items):
        return items[block]
    if isinstance(block, Copy):
        return life_of(block.members[0], items, submodels)
    members = list(dict.fromkeys(_in_series(block)))
    uses = Counter(each for member in members for each in blocks_in(member, GATES))
    # As rules, the laws of these would cost digits that their own curves keep.
    apart = [
        member
        for member in members
        if all(uses[each] == 1 for each in blocks_in(member, GATES))
        and any(map(_has_a_law, blocks_in(member)))
        and not _has_spared_repairs(member, items)
    ]
    if not apart or len(apart) == len(members):
        return by_rules(block, submodels)
    others = tuple(each for each in members if each not in apart)
    rest = Group(block.span, others, (), "series", len(others), written=block.label)
    stand_ins: dict[Block, Item] = {Copy(block.span, (each,), ()): items[each] for each in apart}
    stand_ins[Copy(block.span, (rest,), ())] = by_rules(rest, submodels)
    structure = structure_of(Group(block.span, tuple(stand_ins), (), "series", len(stand_ins)))
    return Module(structure, [stand_ins[each] for each in structure.variables])


def _has_spared_repairs(block: Block, items: Mapping[Block, Item]) -> bool:
    """Redundant copies show it without a decision diagram, which for thousands of them would be huge."""
    groups = (each for each in blocks_in(block) if isinstance(each, Group) and each.needed < len(each.members))
    copies = [each for group in groups for each in group.members if isinstance(each, Copy)]
    return any(isinstance(each, Repairable | Markov) for each in blocks_in(copies)) or bool(items[block].spared)


def _in_series(block: Block) -> Iterator[Block]:
    if isinstance(block, Group) and block.needed == len(block.members):
        for member in block.members:
            yield from _in_series(member)
    else:
        yield block


def _has_a_law(block: Block) -> bool:
    if isinstance(block, Markov):
        return bool(block.model.timer_rules or block.model.ageing_rules or block.model.has("calendar"))
    law = block.repair.law if isinstance(block, Repairable) else block.law if isinstance(block, Life) else None
    return law is not None and law.name != "exponential"


def by_rules(block: Block, submodels: Submodels) -> MarkovItem:
    try:
        model = as_rules(block, submodels.time_unit, is_simulated=False)
    except ModelError as failure:
        raise NoMethodError(faults_in(failure)[0].message) from None
    error = max((each.model.input_error for each in blocks_in(block) if isinstance(each, Markov)), default=0.0)
    model = replace(model, input_error=error, variant=(IN_PARTS,))
    return MarkovItem(model, model.sets[0].condition, submodels, submodels.max_states)
