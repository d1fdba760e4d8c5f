"""A chain, state by state, in the formats of PRISM and Storm."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from statemodel import progress
from statemodel.arrays import Floats, Mask
from statemodel.export.chain import Chain, RewardStructure
from statemodel.export.expressions import AND, COMPARISON, Term, connected
from statemodel.export.names import Names
from statemodel.export.properties import Properties
from statemodel.model.description import TRUTH_NAMES

_STATES_AT_ONCE = 10_000  # So many are turned into text together, which bounds the memory.


def prism_lines(chain: Chain, properties: Properties) -> Iterator[str]:
    yield from ["module chain", f"  s : [0..{max(chain.size - 1, 1)}] init 0;", ""]
    for state, edges in _rows(chain.rates):
        updates = [f"{rate} : (s'={target})" for target, rate in edges or [(state, chain.loop_rate)]]
        yield f"  [] s={state} -> {' + '.join(updates)};"
    yield from ["endmodule", ""]
    for name, condition in properties.labels.items():
        tests = [test for test, value in _runs(chain.mask(condition)) if value]
        yield f'label "{name}" = {connected("or", tests).text};'
    for reward, name in properties.rewards.items():
        items = [f"  {test.text} : {value!r};" for test, value in _runs(chain.values(reward)) if value]
        yield from ["", f'rewards "{name}"', *(items or ["  true : 0;"]), "endrewards"]


def drn_lines(chain: Chain, properties: Properties) -> Iterator[str]:
    labels, rewards = _labels(chain, properties), list(map(chain.values, properties.rewards))
    yield from ["@type: CTMC", "@parameters", "", "@reward_models", " ".join(properties.rewards.values())]
    yield from ["@nr_states", str(chain.size), "@nr_choices", str(chain.size), "@model"]
    for state, edges in _rows(chain.rates):
        edges = edges or [(state, chain.loop_rate)]
        earned = [f"[{', '.join([repr(float(each[state])) for each in rewards])}]"] if rewards else []
        marks = [name for name, mask in labels.items() if mask[state]]
        yield " ".join([f"state {state} !{math.fsum([float(rate) for _, rate in edges])!r}", *earned, *marks])
        yield "\taction 0" + "".join([f"\n\t\t{target} : {rate}" for target, rate in edges])


class PrismFiles:
    """PRISM's explicit files, which number the states in the order of their values."""

    def __init__(self, chain: Chain, properties: Properties) -> None:
        self._chain, self._properties = chain, properties

    @cached_property
    def _order(self) -> Any:
        order = np.arange(self._chain.size)
        for values in reversed([each.values for each in self._chain.columns()]):
            order = order[np.argsort(values[order], kind="stable")]
        return order

    def transitions(self) -> Iterator[str]:
        yield f"{self._chain.size} {self._chain.rates.nnz}"
        for state, edges in _rows(self._chain.rates[self._order][:, self._order].sorted_indices()):
            if edges:
                yield "\n".join([f"{state} {target} {rate}" for target, rate in edges])

    def states(self) -> Iterator[str]:
        columns = list(self._chain.columns())
        names = Names().own(each.name for each in columns)
        yield f"({','.join(names[each.name] for each in columns)})"
        for first in range(0, self._chain.size, _STATES_AT_ONCE):
            part = self._order[first : first + _STATES_AT_ONCE]
            texts = [map(TRUTH_NAMES.__getitem__ if c.is_truth else str, c.values[part].tolist()) for c in columns]
            yield from (f"{state}:({','.join(row)})" for state, row in enumerate(zip(*texts, strict=True), first))

    def labels(self) -> Iterator[str]:
        labels = _labels(self._chain, self._properties)
        yield " ".join(f'{number}="{name}"' for number, name in enumerate(labels))
        marks = np.column_stack(list(labels.values()))[self._order]
        for state in np.flatnonzero(marks.any(axis=1)).tolist():
            yield f"{state}: {' '.join(map(str, marks[state].nonzero()[0].tolist()))}"

    def rewards(self, reward: RewardStructure) -> Iterator[str]:
        values = self._chain.values(reward)[self._order]
        yield from [f'# Reward structure "{self._properties.rewards[reward]}"', "# State rewards"]
        yield f"{len(values)} {np.count_nonzero(values)}"
        yield from (f"{state} {value!r}" for state, value in enumerate(values.tolist()) if value)


def _rows(rates: Any) -> Iterator[tuple[int, list[tuple[int, str]]]]:
    for first in range(0, rates.shape[0], _STATES_AT_ONCE):
        progress.report(f"writing the chain: {first / rates.shape[0]:.0%}")
        starts = rates.indptr[first : first + _STATES_AT_ONCE + 1]
        part = slice(starts[0], starts[-1])
        distinct, places = np.unique(rates.data[part], return_inverse=True)  # Few, as a rule, and slow to print.
        texts = np.array(list(map(repr, distinct.tolist())), object)[places]
        edges = list(zip(rates.indices[part].tolist(), texts.tolist(), strict=True))
        for state, (start, end) in enumerate(pairwise((starts - starts[0]).tolist()), first):
            yield state, edges[start:end]


def _labels(chain: Chain, properties: Properties) -> dict[str, Mask]:
    built_in = {"init": np.arange(chain.size) == 0, "deadlock": chain.absorbing}
    return built_in | {name: chain.mask(condition) for name, condition in properties.labels.items()}


def _runs(values: Floats | Mask) -> Iterator[tuple[Term, float]]:
    """The stretches of states that share a value."""
    for start, end in pairwise([0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), len(values)]):
        text, level = (f"s={start}", COMPARISON) if end == start + 1 else (f"s>={start} & s<{end}", AND)
        yield Term(text, "bool", level), float(values[start])
