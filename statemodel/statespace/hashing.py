"""A table in which packed states are found by their hashes. A cell holds a state's number plus one."""

import numpy as np

from statemodel.arrays import Indices, Words
from statemodel.jit import inline_kernel, kernel


@inline_kernel
def hashed(words: Words, start: int, width: int, mask: int) -> int:
    """By multiplying with large odd numbers, and folding the high bits down."""
    mixed = np.uint64(0)
    for k in range(width):
        mixed = (mixed ^ np.uint64(words[start + k])) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    return int(np.int64((mixed * np.uint64(0xD6E8FEB86659FD93)) >> np.uint64(30))) & mask


@kernel
def rehash(states: Words, width: int, first: int, last: int, table: Indices) -> None:
    mask = len(table) - 1
    for number in range(first, last):
        cell = hashed(states, number * width, width, mask)
        while table[cell]:
            cell = (cell + 1) & mask
        table[cell] = number + 1


@inline_kernel
def cell_of(states: Words, table: Indices, words: Words) -> int:
    """The cell of a hashed table that holds a state, or that would."""
    width, mask = len(words), len(table) - 1
    cell = hashed(words, 0, width, mask)
    while table[cell]:
        k = 0
        while k < width and states[(table[cell] - 1) * width + k] == words[k]:
            k += 1
        if k == width:
            break
        cell = (cell + 1) & mask
    return cell
