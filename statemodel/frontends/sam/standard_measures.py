"""The measures that a model gets if it declares none."""

from collections.abc import Mapping, Sequence

from statemodel.model.blocks import Block, Repairable, blocks_in
from statemodel.model.description import Markov

_WITH_REPAIR = {
    "availability": "availability({})",
    "unavailability": "unavailability({})",
    "downtime_per_year": 'unavailability({}) * 1 year "Downtime in a year"',
    "mttf": "mttf({})",
    "mut": "mut({})",
    "mdt": "mdt({})",
    "mtbf": "mtbf({})",
    "failure_frequency": "failure_frequency({})",
}
_WITHOUT_REPAIR = {"mttf": "mttf({})", "life_stddev": "life_stddev({})", "reliability": "reliability({}, t)"}


def standard_measures(sets: Sequence[str], blocks: Mapping[str, Block]) -> str:
    """Those of the set `up`; or else of the one block that is part of no other."""
    if "up" in sets:
        others = {f"P_{name}": f"probability({name})" for name in sets if name != "up"}
        return _text(_WITH_REPAIR | others, "up")
    inner = set(blocks_in([member for block in blocks.values() for member in block.members]))
    tops = {block: name for name, block in blocks.items() if block not in inner}
    if len(tops) != 1:
        return ""
    ((top, name),) = tops.items()
    if any(isinstance(each, Repairable | Markov) for each in blocks_in(top)):
        return _text({key: form for key, form in _WITH_REPAIR.items() if key != "mttf"}, name)
    return _text(_WITHOUT_REPAIR, name)


def _text(measures: Mapping[str, str], subject: str) -> str:
    return "".join(f"measure {name} = {form.format(subject)}\n" for name, form in measures.items())
