"""Giving each clock its component, and finding the copies that need not be told apart."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from statemodel.frontends.language.types import Instance
from statemodel.model.description import Component, Copies, Rule


def clocks_and_copies(
    components: list[Component],
    rules: Sequence[tuple[Rule, Sequence[Instance]]],
    arrays: Mapping[str, Sequence[str]],
    picked: Collection[str],
) -> tuple[list[Rule], list[Copies]]:
    """Adds the clocks to the components. A clock travels with the copy that its rule belongs to."""
    told_apart, clocked = set(picked), []
    # Each component's copy, and a name in which that copy's prefix stands out.
    homes = [(component.name, component.name) for component in components]
    seen: Counter[str] = Counter()
    for rule, owners in rules:
        if rule.clock:
            chain = max((owner.copy_of for owner in owners), key=len)
            if any(owner.copy_of != chain[: len(owner.copy_of)] for owner in owners):
                told_apart.update(array for owner in owners for array, _ in owner.copy_of)
            seen[rule.event] += 1
            name = f"{rule.event}.phase{seen[rule.event] if seen[rule.event] > 1 else ''}"
            rule = rule._replace(clock=rule.clock._replace(slot=len(components)))
            components.append(Component(name, 0, 0, 0, (), "", rule.span, is_phase=True))
            homes.append((chain[-1][1] if chain else "", f" {name}"))
        clocked.append(rule)
    copies = []
    for array, prefixes in sorted(arrays.items(), key=lambda item: -item[0].count(".")):
        if len(prefixes) > 1 and array not in told_apart:
            inside = [slot for slot, (home, _) in enumerate(homes) if home.startswith(f"{array}[")]
            slots: dict[str, dict[str, int]] = {prefix: {} for prefix in prefixes}
            for slot in inside:
                home, name = homes[slot]
                prefix = home[: home.index(".", len(array)) + 1]
                slots[prefix][name.replace(prefix[:-1], "")] = slot
            order = list(slots[prefixes[0]])
            if order and all(each.keys() == set(order) for each in slots.values()):
                copies.append(Copies(array, tuple(tuple(each[name] for name in order) for each in slots.values())))
    return clocked, copies
