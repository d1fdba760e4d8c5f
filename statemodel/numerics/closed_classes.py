"""The closed classes of a chain."""

import numpy as np

from statemodel.arrays import Indices, Offsets
from statemodel.jit import kernel_if
from statemodel.numerics.chain import SMALL, Transitions


def closed_classes(transitions: Transitions) -> Indices:
    """For each state the number of its closed class, or -1 if it is transient."""
    large, graph = transitions.size > SMALL, (transitions.starts, transitions.targets)
    if transitions.is_rooted and kernel_if(large, _all_return_soon)(*graph):
        return np.zeros(transitions.size, np.int32)
    return kernel_if(large, _tarjan)(*graph)


def _all_return_soon(starts: Offsets, targets: Indices) -> bool:
    """A quick proof that there is one class: repairs lead towards state 0, so a few passes show that all reach it."""
    returns = np.zeros(len(starts) - 1, np.bool_)
    returns[0], missing = True, len(returns) - 1
    for sweep in range(8):
        for step in range(len(returns)):
            state = step if sweep % 2 == 0 else len(returns) - 1 - step
            if not returns[state]:
                for edge in range(starts[state], starts[state + 1]):
                    if returns[targets[edge]]:
                        returns[state] = True
                        missing -= 1
                        break
        if not missing:
            return True
    return False


def _tarjan(starts: Offsets, targets: Indices) -> Indices:
    size = len(starts) - 1
    visit, lowest = np.zeros(size, np.int32), np.zeros(size, np.int32)
    classes = np.full(size, -2, np.int32)  # -2 until the state's component is complete.
    escapes = np.zeros(size, np.bool_)
    path, unplaced, next_edge = np.zeros(size, np.int32), np.zeros(size, np.int32), starts[:-1].copy()
    visits = depth = waiting = closed = root = 0
    while depth or visits < size:
        if not depth:
            while visit[root]:
                root += 1
            visits, depth, waiting = visits + 1, 1, 1
            visit[root] = lowest[root] = visits
            path[0] = unplaced[0] = root
        state = path[depth - 1]
        if next_edge[state] < starts[state + 1]:
            other = targets[next_edge[state]]
            if not visit[other]:
                visits += 1
                visit[other] = lowest[other] = visits
                path[depth] = unplaced[waiting] = other
                depth, waiting = depth + 1, waiting + 1
                continue
            next_edge[state] += 1
            if classes[other] == -2:
                lowest[state] = min(lowest[state], lowest[other])
            else:
                escapes[state] = True
            continue
        depth -= 1
        if lowest[state] == visit[state]:
            first, is_open = waiting - 1, escapes[state]
            while unplaced[first] != state:
                is_open |= escapes[unplaced[first]]
                first -= 1
            for k in range(first, waiting):
                classes[unplaced[k]] = -1 if is_open else closed
            waiting, closed = first, closed + (0 if is_open else 1)
    return classes
