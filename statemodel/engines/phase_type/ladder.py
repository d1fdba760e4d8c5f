"""The numbers of phases that a model is solved with: where they start, which are doubled next, and where they end."""

from collections.abc import Callable
from typing import NamedTuple

from statemodel.diagnostics import Diagnostic, ModelError, command, faults_in, option
from statemodel.engines.phase_type.expansion import expanded, folded, levels
from statemodel.engines.phase_type.fitting import Fit, fit, is_blurred, phase_count
from statemodel.engines.phase_type.outline import Interest, Outline
from statemodel.engines.phase_type.shaped import Focus
from statemodel.engines.solving import Explorer
from statemodel.model.description import Description
from statemodel.model.distributions import Law
from statemodel.statespace.graph import Graph

USUAL_LEVEL = 2  # The first to be trusted, unless its graph is large. The levels below it show its error.
# Unless the user asks for more, the levels end where the next would take more than some seconds.
LAST_LEVEL, _MOST_SHAPED_PHASES = 6, 200
_MOST_STATES, _MOST_STATES_OVER_TIME, _DENSE_STATES = 400_000, 20_000, 1100
_LOW_STATES_OVER_TIME = 100_000  # Up to the usual level, where few phases are slow ones, and each is worth most.
_QUICK_STATES, _QUICK_WORK = 10_000, 200_000_000  # Of a first graph. Work is states times rules times components.
_WAY_OUT = "the phases of the laws multiply the states; {} needs none"


class Levels(NamedTuple):
    """Of the blurred fits, and of the shaped ones. Each is refined only while its own error counts."""

    blur: int
    shape: int

    def of(self, law: Law) -> int:
        return self.blur if is_blurred(law) else self.shape

    def lowered(self, blur: int = 0, shape: int = 0) -> "Levels":
        return Levels(self.blur - blur, self.shape - shape)


class Ladder:
    def __init__(self, model: Description, explorer: Explorer, interest: Interest) -> None:
        next(levels(model))  # It refuses the laws that no fit can follow.
        self.model, self._explorer, self._is_timed = model, explorer, interest.is_timed
        self.outline = Outline(model, explorer(folded(model)))
        self._focuses = self.outline.focuses(interest)
        self.blurred = [law for law in self._focuses if is_blurred(law)]
        self.shaped = [law for law in self._focuses if not is_blurred(law)]

    def first(self) -> Levels:
        """With the phases that the user asked for. Where many clocks overlap, it is below the usual level."""
        model = self.model
        quick = min(_QUICK_STATES, _QUICK_WORK / len(model.rules) / len(model.components))
        least = Levels(self._asked(self.blurred), self._asked(self.shaped))
        for level in range(USUAL_LEVEL, -1, -1):
            found = Levels(max(least.blur, level), max(least.shape, level))
            if self._states(found) <= quick:
                break
        if not model.phases and self.outline.is_swamped(lambda law: self.count(law, 0)):
            message = f"so many clocks overlap that even the fewest phases give about {self._states(found):.0e} states"
            remedy = f"{_WAY_OUT.format(command('simulate'))}, and with {option('--phases')} it is tried all the same"
            raise ModelError(Diagnostic(message, help=remedy))
        return found

    def following(self, last: Levels, size: int, blur: bool, shape: bool) -> Levels | None:
        """With these kinds of fit refined, or else one of them, if that is affordable. `size` is the last graph's."""
        blur = blur and self._has_more(self.blurred, last.blur)
        shape = shape and self._has_more(self.shaped, last.shape)
        for found in (last.lowered(-blur, -shape), last.lowered(blur=-blur), last.lowered(shape=-shape)):
            if found != last and size * self._states(found) / self._states(last) <= self._most_states(found, last):
                return found
        return None

    def graph(self, at: Levels, fitter: Callable[[Law, int, Focus], Fit] = fit) -> Graph:
        variant = expanded(self.model, lambda law: fitter(law, at.of(law), self._focuses[law]))
        try:
            return self._explorer(variant)
        except ModelError as failure:  # Without phases the model had no fault, so only its size can be one now.
            remedy = _WAY_OUT.format(command("simulate"))
            raise ModelError(Diagnostic(faults_in(failure)[0].message, help=remedy)) from None

    def count(self, law: Law, level: int) -> int:
        """Of its phases; 0 past its last level."""
        return phase_count(law, level, self._focuses[law]) or 0

    def _states(self, at: Levels) -> float:
        return self.outline.states(lambda law: self.count(law, at.of(law)))

    def _asked(self, laws: list[Law]) -> int:
        """The first level with the phases that the user asked for, or else the last there is."""
        level = 0
        while any(self.count(law, level) < (self.model.phases or 0) for law in laws):
            if not all(self.count(law, level + 1) for law in laws):
                break
            level += 1
        return level

    def _has_more(self, laws: list[Law], level: int) -> bool:
        counts = [self.count(law, level + 1) for law in laws]
        is_dear = level >= USUAL_LEVEL and laws is self.shaped and max(counts, default=0) > _MOST_SHAPED_PHASES
        return bool(counts) and all(counts) and level < LAST_LEVEL and not is_dear

    def _most_states(self, found: Levels, last: Levels) -> int:
        is_low = all(new <= USUAL_LEVEL for new, old in zip(found, last, strict=True) if new > old)
        if self.model.has("calendar"):
            return _MOST_STATES_OVER_TIME if is_low else _DENSE_STATES
        if not self._is_timed:
            return _MOST_STATES
        if is_low:
            return _LOW_STATES_OVER_TIME
        return _DENSE_STATES if self.blurred else _MOST_STATES_OVER_TIME  # Only dense methods are quick on a long row.
