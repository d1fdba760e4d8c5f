"""Whether a network joins its two ends, as a decision diagram.

Links are decided one by one. Of the past, all that matters is how it has joined the nodes that still have links to
come, so the diagram's width depends on the number of those and not on the number of paths.
"""

from collections import Counter
from collections.abc import Sequence

from statemodel.engines.rbd.bdd import DOWN, UP, Decisions, TooLargeError
from statemodel.model.blocks import Network

_SOURCE, _TARGET = 0, 1  # The marks of the nodes that are joined to the two ends.


def link_order(network: Network) -> list[int]:
    """Each next link is one that keeps few nodes open. Those that the first end cannot reach are left out."""
    ends, (source, _) = network.ends, network.terminals
    links: dict[str, dict[int, None]] = {}
    for number, pair in enumerate(ends):
        for name in pair:
            links.setdefault(name, {})[number] = None
    ages, candidates, order = {source: 0}, dict(links[source]), []

    def cost(number: int) -> tuple[int, ...]:
        inner = (name for name in ends[number] if name not in network.terminals)
        growth = sum((name not in ages) - (len(links[name]) == 1) for name in inner)
        return max(growth, -1), *sorted(ages.get(name, len(ages)) for name in ends[number])

    while candidates:
        order.append(best := min(candidates, key=cost))
        for name in ends[best]:
            if name not in ages:
                ages[name] = len(ages)
                candidates |= links[name]
            del links[name][best]
        del candidates[best]
    return order


def connection(decisions: Decisions, network: Network, order: Sequence[int], links: Sequence[int]) -> int:
    """`links` holds the function of each link in the order."""
    left = Counter(name for number in order for name in network.ends[number])
    open_nodes = list(network.terminals)
    states: dict[tuple[int, ...], int] = {(_SOURCE, _TARGET): 2}
    layers: list[list[tuple[int, ...]]] = []  # For each state, the next if the link works and if it does not.
    size = 0
    for number in order:
        new = [name for name in network.ends[number] if name not in open_nodes]
        open_nodes += new
        left.subtract(network.ends[number])
        first, second = map(open_nodes.index, network.ends[number])
        kept = [place for place, name in enumerate(open_nodes) if left[name]]
        following: dict[tuple[int, ...], int] = {}
        layers.append([])
        for state in states:
            marks = (*state, *range(-len(new), 0))
            low, high = sorted((marks[first], marks[second]), key=lambda mark: (mark < 0, mark))
            joined = UP
            if (low, high) != (_SOURCE, _TARGET):
                joined = _numbered([low if marks[place] == high else marks[place] for place in kept], following)
            layers[-1].append((joined, _numbered([marks[place] for place in kept], following)))
        if (size := size + len(following)) > decisions.room:
            raise TooLargeError
        open_nodes, states = [open_nodes[place] for place in kept], following
    below = [DOWN, UP]
    for link, layer in zip(reversed(links), reversed(layers), strict=True):
        below = [DOWN, UP, *(decisions.choice(link, below[works], below[fails]) for works, fails in layer)]
    return below[2]


def _numbered(marks: list[int], states: dict[tuple[int, ...], int]) -> int:
    if _SOURCE not in marks or _TARGET not in marks:
        return DOWN
    names = {_SOURCE: _SOURCE, _TARGET: _TARGET}
    return states.setdefault(tuple(names.setdefault(mark, len(names)) for mark in marks), len(states) + 2)
