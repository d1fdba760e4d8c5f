"""What a kernel makes of the entries so far, projected on the next panel of time."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from statemodel.arrays import Floats, Offsets
from statemodel.numerics.legendre_panels import (
    LEAP,
    NORMS,
    TERMS,
    Intervals,
    LegendrePanels,
    joining,
    overlap,
    overlaps,
    summed,
)

_CACHED_NUMBERS = 12_000_000  # In the blocks of one kernel: about 100 MB.
_UNJOINED = 48  # So many panels are left as they are, since their blocks tend to come again.
_BRIEF = 1 / 256  # Of a step. For a shorter stay, what enters and what leaves agree in too many digits to subtract.
_DERIVATIVE = np.pad(legendre.legder(np.identity(2 * TERMS), scl=2), ((0, 1), (0, 0))).T


@dataclass(frozen=True, eq=False)
class Kernel:
    """Where and when the stays that begin in some states end. A link is a pair of such a state and the next."""

    states: Offsets
    sources: Offsets  # Of each link, as a place in `states`.
    targets: Offsets
    density: LegendrePanels  # Of each link, over the age.
    atoms: dict[float, Floats]  # For each age at which the density is not smooth, the chances of ending just then.
    survival: LegendrePanels  # Of each state's stay.
    missed: float  # The chance that is not followed, in any one stay.

    @property
    def longest(self) -> float:
        return float(self.density.edges[-1])

    @cached_property
    def means(self) -> Floats:
        return np.asarray(np.diff(self.survival.edges) @ self.survival.series[:, 0])


class Panel(NamedTuple):
    """An atom is one of no width, whose series is its mass."""

    start: float
    end: float
    series: Floats  # By state, term and solution.


class Convolution:
    """A block takes the series on an earlier panel to that of a link's flow on a step. It depends only on the two
    widths and the gap between them, and steps are powers of two, so that most blocks are needed many times."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        self.work = 0  # The blocks that were computed, and a tenth of those that were applied.
        self.panels: list[Panel] = []
        self._blocks: dict[tuple[float, float, float], Floats] = {}
        self._crowded = _UNJOINED
        self._has_density, edges = bool(kernel.density.series.any()), kernel.density.edges
        # From each edge on, the width over which the density is sure to be as smooth as on its own panels.
        smooth = np.minimum.accumulate(np.diff(edges)[::-1])[::-1]
        self._ages, self._smooth = edges[:-1].tolist(), (smooth * (edges[:-1] >= max(kernel.atoms, default=0))).tolist()

    def extend(self, panels: list[Panel], time: float) -> None:
        """With the latest entries into the kernel's states, which go up to this time."""
        self.panels += panels
        del self.panels[: bisect_left(self.panels, -self.kernel.longest, key=lambda each: each.end - time)]
        if len(self.panels) > self._crowded:
            self._join(time)
            self._crowded = max(_UNJOINED, len(self.panels) * 5 // 4)

    def flows(self, time: float, step: float) -> Floats | None:
        """Of the stays that began before the step: by link, term and solution."""
        panels = self.panels
        if not self._has_density:
            panels = panels[: bisect_right(panels, time + step - min(self.kernel.atoms), key=lambda each: each.start)]
        if not panels:
            return None
        blocks = self._blocks_for(step, [(end - start, time - end) for start, end, _ in panels])
        sources = self.kernel.sources
        self.work += len(blocks) // 10
        if len(sources) > TERMS:  # Copying the blocks into one array would cost more than the loop.
            return np.asarray(sum(b @ each.series[sources] for b, each in zip(blocks, panels, strict=True)))
        return np.asarray((np.array(blocks) @ np.array([each.series for each in panels])[:, sources]).sum(axis=0))

    def within(self, step: float) -> tuple[Floats, Floats]:
        """For the stays that begin in a step: the blocks of the links, and for each state that of what enters less
        what leaves. The latter is the slope of the chance of being in such a stay."""
        kernel = self.kernel
        blocks = self._blocks_for(step, [(step, -step)])[0]
        growth = np.identity(TERMS) - summed(kernel.sources, blocks, len(kernel.states))
        if (is_brief := kernel.means < _BRIEF * step).any():
            moments = kernel.survival.moments(Intervals.plain(np.zeros(1), np.array([step])), 2 * TERMS)[0]
            slopes = (_DERIVATIVE @ moments[:, is_brief]).T @ overlaps(1.0)[-1]
            growth[is_brief] = -slopes.reshape(-1, TERMS, TERMS) / step
        return blocks, growth

    def _blocks_for(self, step: float, earlier: list[tuple[float, float]]) -> list[Floats]:
        """For panels that are given by their widths and gaps."""
        known, keys = self._blocks, [(step, *each) for each in earlier]
        if len(known) * len(self.kernel.sources) * TERMS**2 > _CACHED_NUMBERS:
            known.clear()
        missing = [key for key in keys if key not in known]
        self.work += len(missing)
        if atoms := [key for key in missing if not key[1]]:
            known.update(zip(atoms, self._of_atoms(step, np.array([gap for *_, gap in atoms])), strict=True))
        if panels := [key for key in missing if key[1]]:
            known.update(zip(panels, self._of_panels(*np.array(panels).T), strict=True))
        return [known[key] for key in keys]

    def _of_atoms(self, step: float, gaps: Floats) -> list[Floats]:
        moments = self.kernel.density.moments(Intervals.plain(gaps, np.full(len(gaps), step)), TERMS)
        blocks = np.zeros((len(gaps), len(self.kernel.sources), TERMS, TERMS))
        blocks[..., 0] = moments.transpose(0, 2, 1) * NORMS / step
        return list(blocks)

    def _of_panels(self, steps: Floats, widths: Floats, gaps: Floats) -> list[Floats]:
        shorter, longer = np.minimum(steps, widths), np.maximum(steps, widths)
        ages = gaps[:, None] + np.column_stack([0 * gaps, shorter, longer, steps + widths])
        lengths = np.column_stack([shorter, longer - shorter, shorter])
        is_needed = (lengths > 0) & (ages[:, :-1] < self.kernel.longest) & (ages[:, 1:] > 0)
        is_needed &= self._has_density
        stretches = Intervals(ages[:, :-1], ages[:, 1:], lengths, 0 * lengths, 0 * lengths + [1, 0, 0]).only(is_needed)
        moments = self.kernel.density.moments(stretches, 2 * TERMS).reshape(-1, len(self.kernel.sources))
        blocks, row = [], 0
        for step, width, gap, needed in zip(steps.tolist(), widths.tolist(), gaps.tolist(), is_needed, strict=True):
            series = overlaps(width / step)[needed].reshape(-1, TERMS**2)
            block, row = (moments[row : row + len(series)].T @ series).reshape(-1, TERMS, TERMS), row + len(series)
            for age, chances in self.kernel.atoms.items():
                if 0 < age - gap < step + width:
                    block += chances[:, None, None] * overlap(width / step, (age - gap) / step)
            blocks.append(block)
        return blocks

    def _join(self, time: float) -> None:
        """Old panels become one where the kernel is too smooth to tell, so that a long tail costs few of them."""
        joined: list[Panel] = []
        for panel in self.panels:
            smooth = self._smooth[bisect_right(self._ages, time - panel.end) - 1]
            while joined and 0 < panel.end - joined[-1].start <= smooth:
                panel = _union(joined.pop(), panel)
            joined.append(panel)
        self.panels = joined


def _union(first: Panel, second: Panel) -> Panel:
    width = second.end - first.start

    def spread(panel: Panel, side: int) -> Floats:
        if panel.start == panel.end:
            return panel.series[:, :1] * (LEAP, NORMS)[side][:, None] / width
        return joining((panel.end - panel.start) / width)[side] @ panel.series

    return Panel(first.start, second.end, spread(first, 0) + spread(second, 1))
