"""Rows of assemblies that are listed beside their own parts, found by outline numbers or by arithmetic alone."""

import math
import re
from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate

_EXACT = 1e-9
_OUTLINE_NUMBER = re.compile(r"([0-9]+(?:\.[0-9]+)*)\.?(?: |$)")


def outline(texts: Sequence[str]) -> dict[int, list[int]]:
    """For the place of a row such as `2`, those of the rows `2.1`, `2.2` and so on below it."""
    places: dict[str, int] = {}
    members: dict[int, list[int]] = {}
    for place, text in enumerate(texts):
        if found := _OUTLINE_NUMBER.match(text):
            parent, _, last = found[1].rpartition(".")
            if parent in places and (last == "1" or places[parent] in members):
                members.setdefault(places[parent], []).append(place)
            places[found[1]] = place
    return members


def headed_runs(values: Sequence[float], terms: Sequence[float]) -> list[tuple[int, range]]:
    """From the start, and for as long as it goes on: a value, and the two or more terms after it that add up to it."""
    sums = [0.0, *accumulate(term if term > 0 else 0.0 for term in terms)]
    runs, head = [], 0
    while head < len(values) and values[head] > 0:
        end = bisect_left(sums, sums[head + 1] + values[head] * (1 - _EXACT))
        members = range(head + 1, end)
        if end == len(sums) or len(members) < 2:
            break
        if not math.isclose(sums[end] - sums[head + 1], values[head], rel_tol=_EXACT):
            break
        runs.append((head, members))
        head = end
    return runs


def closed_runs(values: Sequence[float], terms: Sequence[float]) -> list[tuple[int, range]]:
    """The same from the end, for values that stand after their terms. The runs come in the order of the rows."""
    count = len(values)
    runs = reversed(headed_runs(values[::-1], terms[::-1]))
    return [(count - 1 - head, range(count - members.stop, count - members.start)) for head, members in runs]
