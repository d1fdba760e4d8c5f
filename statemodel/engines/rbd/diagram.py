"""From a model's blocks to the units that evaluate them."""

from statemodel.engines.rbd.lives import ChanceUnit, LawUnit, law_unit
from statemodel.engines.rbd.modules import Module
from statemodel.engines.rbd.repair import MarkovUnit, RepairableUnit, Setting
from statemodel.engines.rbd.standby import StandbyUnit
from statemodel.engines.rbd.structure import structure_of
from statemodel.engines.rbd.units import Unit
from statemodel.model.blocks import Block, Chance, Copy, Group, Life, Network, Repairable
from statemodel.model.description import Markov
from statemodel.model.distributions import Law
from statemodel.model.evaluation import constant_value


class Units(dict[Block, Unit]):
    """A unit holds no identity, so copies and like elements share one."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self._laws = setting, dict[Law, LawUnit]()

    def __missing__(self, block: Block) -> Unit:
        self[block] = unit = self._made(block)
        return unit

    def _made(self, block: Block) -> Unit:
        match block:
            case Life():
                return self._laws.setdefault(block.law, law_unit(block.law))
            case Chance():
                return ChanceUnit(constant_value(block.arguments[0]))
            case Copy():
                return self[block.members[0]]
            case Markov():
                return MarkovUnit(block.model, block.up, self.setting, block.max_states)
            case Repairable():
                return RepairableUnit(self[block.members[0]], law_unit(block.repair.law), block.label, self.setting)
            case Group() | Network():
                structure = structure_of(block)
                return Module(structure, [self[each] for each in structure.variables])
        return StandbyUnit([self[each] for each in block.members])
