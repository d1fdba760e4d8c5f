"""Where phases cannot stand for fixed times, because those keep step and phases drift.

Phases blur the end of a timer by its length over the root of their number, and the blur grows as one timer starts the
next. That is harmless while the true end is more random still. If it keeps step with another timer, the calendar or the
time that is asked for, every number of phases can agree on one wrong value.
"""

import math
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import Literal

from statemodel.engines.phase_type.beginnings import Beginnings
from statemodel.engines.phase_type.fitting import blur_of, is_blurred
from statemodel.engines.phase_type.timer_rows import MARGIN, Clash, Findings, findings
from statemodel.engines.phase_type.timers import Marked, is_timer, timers_of
from statemodel.model.description import Description, Rule
from statemodel.model.expressions import Expression, Variable, walk

_SAME_TIME = 1e-9  # Relative. Floats cannot tell on which side of an instant a nearer time lies.
_FADED = 30  # E-foldings of a rhythm, after which even its sharpest peak is lost in the error of the phases.

# What a measure takes from a history: how long states last; also how often, or when first, a set is left; or more.
Concern = Literal["amount", "exits", "first exit", "order"]


class Drift:
    def __init__(self, model: Description) -> None:
        self._model, self._timers = model, timers_of(model)
        self._has_timers = any(map(is_timer, model.fitted_laws))
        self._blurred = [law for law in model.fitted_laws if is_blurred(law)]
        self._findings = cache(self._found)

    @property
    def keeps_time(self) -> bool:
        """Whether the model may be periodic for ever, and so in step with another that is independent of it."""
        if any(rule.calendar and rule.calendar.period for rule in self._model.rules):
            return True
        return self._has_timers and not self._beginnings.is_renewed

    def clash(self, level: int, concern: Concern, subject: Expression | None, is_long_run: bool) -> str:
        """Why the phases may put two things in the wrong order, if that could show in a measure of this subject."""
        if not self._has_timers or (len(self._timers) == 1 and not self._model.has("calendar")):
            return ""
        clashes = (each for each in self._findings(level).clashes if self._shows(each, concern, subject))
        reason = next((each.reason for each in clashes), "")
        return "" if reason and is_long_run and self._parts_forget(level) else reason

    def ending_near(self, level: int, time: float) -> str:
        """The event whose fixed time can end near a time, and in step with it."""
        found = self._findings(level)
        for early, late, is_from_start, event in sorted(found.windows):
            if early <= time <= late if is_from_start else self._calendar_has(time - late, time - early):
                return event
        cycling = [each for each in found.rhythms.values() if each.since <= time + MARGIN * self.blur(level, time)]
        return cycling[0].timer.rule.event if cycling and self._beginnings.fading * time < _FADED else ""

    def blur(self, level: int, time: float) -> float:
        """The most that the phases add to the deviation of a row of timers that lasts so long."""
        variances = (time * min(time, law.moments()[0]) * blur_of(law, level) for law in self._blurred)
        return math.sqrt(max(variances, default=0))

    def neighbours(self, level: int, time: float) -> list[float]:
        """A blur away on each side. At the middle of a blurred jump all levels agree, and here they do not."""
        distance = self.blur(level, time)
        while distance > _SAME_TIME * time and self._calendar_has(time - distance, time + distance):
            distance /= 2
        return [time - distance, time + distance] if distance > _SAME_TIME * time else []

    def _calendar_has(self, early: float, late: float) -> bool:
        return self._model.has("calendar") and self._beginnings.calendar.any_between(early, late)

    @cached_property
    def _beginnings(self) -> Beginnings:
        return Beginnings(self._model)

    def _found(self, level: int) -> Findings:
        return findings(self._beginnings, level) if self._has_timers else Findings()

    def _shows(self, clash: Clash, concern: Concern, subject: Expression | None) -> bool:
        """A state that only the phases pass through lasts ever less as they are refined, but a visit to it counts."""
        if concern == "order" or clash.state is None:
            return True
        if concern == "amount" or subject is None:
            return clash.detour is None
        is_inside = partial(self._beginnings.states.holds, subject)

        def exits(*path: Marked) -> int:
            return sum(is_inside(a) and not is_inside(b) for a, b in pairwise(path))

        if concern == "first exit" and not is_inside(clash.state):
            return False
        if clash.detour is None:
            return True
        *between, after = clash.detour
        return any(exits(clash.state, each, after) != exits(clash.state, after) for each in between)

    def _parts_forget(self, level: int) -> bool:
        """Whether the long run is a product over independent parts, of which at most one keeps time for ever."""
        if not self._parts or any(part._findings(level).clashes for part in self._parts):
            return False
        return sum(part.keeps_time for part in self._parts) <= 1

    @cached_property
    def _parts(self) -> list["Drift"]:
        """The groups of rules that share no component, if there are several."""
        groups: list[tuple[set[int], list[Rule]]] = []
        for rule in self._model.rules:
            chances = filter(None, (outcome.probability for outcome in rule.outcomes))
            slots = {node.slot for node in walk([*rule.structure(), rule.rate, *chances]) if isinstance(node, Variable)}
            met, groups = [g for g in groups if g[0] & slots], [g for g in groups if not g[0] & slots]
            groups.append((slots.union(*(g[0] for g in met)), [*(each for g in met for each in g[1]), rule]))
        return (
            [Drift(replace(self._model, rules=tuple(rules), copies=())) for _, rules in groups]
            if len(groups) > 1
            else []
        )
