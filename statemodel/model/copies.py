"""States and events of counted copies, in words that name no one copy.

Such a state is stored with its copies sorted, so `valve[2].up = false` there means that any one valve is down.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from statemodel.model.description import Copies, Description


def unnumbered(model: Description, name: str) -> str:
    """`valve.fail` for `valve[2].fail`, if the valves are counted."""
    for array, _ in model.copies:
        if array in name:
            name = re.sub(rf"(?<![\w.]){re.escape(array)}\[\d+\]", array, name)
    return name


def event_names(model: Description, events: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(unnumbered(model, event) for event in events))


def state_text(model: Description, state: Sequence[int]) -> str:
    if not model.copies:
        return model.state_text(state)
    return f"({', '.join(state_phrases(model, state, range(len(state))))})"


def differences(model: Description, state: Sequence[int], start: Sequence[int]) -> list[str]:
    """Where the copies start unlike, none has a value of its own to differ from, so all are given."""
    names = [unnumbered(model, component.name) for component in model.components]
    firsts = Counter(name for name, _ in set(zip(names, start, strict=True)))
    changed = {slot for slot, name in enumerate(names) if state[slot] != start[slot] or firsts[name] > 1}
    return state_phrases(model, state, changed)


def state_phrases(model: Description, state: Sequence[int], shown: Collection[int]) -> list[str]:
    """For the components in the slots `shown`: `ls = false`, or `1 of 2 valve (up = false)`."""
    arrays_at: dict[int, list[Copies]] = {}  # From the innermost.
    for array in model.copies:
        for slot in (slot for copy in array.slots for slot in copy):
            arrays_at.setdefault(slot, []).append(array)

    def phrases(slots: Iterable[int], prefix: str, depth: int) -> list[str]:
        found, counted = [], set()
        for slot in (slot for slot in slots if slot in shown):
            component, arrays = model.components[slot], arrays_at.get(slot, [])
            if len(arrays) == depth:
                found.append(
                    f"{unnumbered(model, component.name.removeprefix(prefix))} = {component.text(state[slot])}"
                )
            elif (array := arrays[-1 - depth]).name not in counted:
                counted.add(array.name)
                copies = (phrases(own, f"{array.name}[{n}].", depth + 1) for n, own in enumerate(array.slots, 1))
                name, total = array.name.removeprefix(prefix), len(array.slots)
                kinds = Counter(", ".join(each) for each in copies if each)
                found += [f"{count} of {total} {name} ({kind})" for kind, count in kinds.items()]
        return found

    return phrases(range(len(state)), "", 0)
