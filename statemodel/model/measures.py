"""The measure functions. One needs only its entry here: the language, the units and the engines follow from it."""

from dataclasses import dataclass
from typing import Literal

from statemodel.model.curves import CurveFunction
from statemodel.model.maximum import maximum
from statemodel.model.queries import (
    QUANTILE,
    Accumulated,
    AtTime,
    Downtime,
    FirstPassage,
    LongRun,
    Mission,
    Percentile,
    PerFailure,
    Query,
    Reach,
    Reward,
    Statistic,
    TimeAverage,
    UntilExit,
    time_power,
)

INSIDE, OUTSIDE, EXITS, VALUE = Reward


@dataclass(frozen=True)
class MeasureFunction:
    description: str
    plain: Query | None = None  # What it asks when it is called with its subject alone.
    timed: Query | None = None  # What it asks when it is also given a time.
    subject: Literal["set", "reward", "event"] = "set"
    any_set: bool = False  # Otherwise its set is the one in which the system works.
    is_written: bool = True  # Otherwise a model cannot call it by this name.
    is_reserved: bool = True  # Otherwise a model may have a function of its own by this name, as stored ones may.
    skips_detected: bool = False  # Whether it leaves out the failures that a voted group's diagnostics reveal.

    @property
    def takes_a_set(self) -> bool:
        return self.subject == "set"

    @property
    def is_dependability(self) -> bool:
        return self.takes_a_set and not self.any_set

    @property
    def argument(self) -> Literal["none", "optional time", "time", "level"]:
        if self.timed is None:
            return "none"
        if self.timed == QUANTILE:
            return "level"
        return "optional time" if self.plain else "time"

    @property
    def dimension(self) -> int:
        """As a power of time. A reward's own dimension comes on top."""
        power = time_power(self.query(has_argument=self.plain is None))
        return power - 1 if self.subject == "event" else power

    @property
    def second_set(self) -> Literal["", "avoided", "kept"]:
        """What the set after its subject stands for, if it takes one."""
        if isinstance(self.plain, Reach):
            return "avoided"
        return "kept" if isinstance(self.plain, UntilExit) else ""

    @property
    def level(self) -> Literal["", "probability", "time"]:
        """What the number after its subject is, if it takes one there beside its time."""
        if isinstance(self.timed, Downtime) and not self.timed.is_percentile:
            return "time"
        return "probability" if isinstance(self.timed, Percentile | Downtime) else ""

    def query(self, has_argument: bool) -> Query:
        query = self.timed if has_argument else self.plain
        assert query is not None
        return query


MEASURE_FUNCTIONS = {
    "probability": MeasureFunction("Probability", LongRun(INSIDE), AtTime(INSIDE), any_set=True),
    "availability": MeasureFunction("Availability", LongRun(INSIDE), AtTime(INSIDE)),
    "unavailability": MeasureFunction("Unavailability", LongRun(OUTSIDE), AtTime(OUTSIDE)),
    "mean_availability": MeasureFunction("Mean availability", timed=TimeAverage(INSIDE)),
    "mean_unavailability": MeasureFunction("Mean unavailability", timed=TimeAverage(OUTSIDE)),
    "time_in": MeasureFunction("Expected time in the set", timed=Accumulated(INSIDE), any_set=True),
    "reliability": MeasureFunction("Reliability", timed=FirstPassage(Statistic.SURVIVAL)),
    "unreliability": MeasureFunction("Unreliability", timed=FirstPassage(Statistic.FAILURE)),
    "density": MeasureFunction("Failure density", timed=FirstPassage(Statistic.DENSITY)),
    "hazard": MeasureFunction("Hazard rate", timed=FirstPassage(Statistic.HAZARD)),
    "mttf": MeasureFunction("Mean time to failure", FirstPassage(Statistic.MEAN)),
    "life_stddev": MeasureFunction("Standard deviation of the time to failure", FirstPassage(Statistic.DEVIATION)),
    "life": MeasureFunction("Time at which reliability falls to the given level", timed=QUANTILE),
    "failure_frequency": MeasureFunction("Failure frequency", LongRun(EXITS), AtTime(EXITS)),
    "mut": MeasureFunction("Mean up time", PerFailure(INSIDE)),
    "mdt": MeasureFunction("Mean down time", PerFailure(OUTSIDE)),
    "mtbf": MeasureFunction("Mean time between failures", PerFailure(None)),
    "operational_availability": MeasureFunction("Operational availability", timed=Mission()),
    "expected": MeasureFunction("Expected value", LongRun(VALUE), AtTime(VALUE), subject="reward"),
    "accumulated": MeasureFunction("Expected total", timed=Accumulated(VALUE), subject="reward"),
    "frequency": MeasureFunction("Frequency of the event", LongRun(VALUE), subject="event"),
    "occurrences": MeasureFunction("Expected occurrences of the event", timed=Accumulated(VALUE), subject="event"),
    "probability_before": MeasureFunction("Probability of coming first", Reach(), Reach(), any_set=True),
    "accumulated_to_failure": MeasureFunction("Expected total until failure", UntilExit(), subject="reward"),
    "occurrences_to_failure": MeasureFunction("Expected occurrences until failure", UntilExit(), subject="event"),
    "percentile": MeasureFunction("Percentile", Percentile(), Percentile(), subject="reward", is_reserved=False),
    "downtime_exceeds": MeasureFunction("Probability of a longer downtime", timed=Downtime(), is_reserved=False),
    "downtime_percentile": MeasureFunction("Percentile of the downtime", timed=Downtime(True), is_reserved=False),
    # PRISM's `R=? [F …]`.
    "accumulated_to_target": MeasureFunction(
        "Expected total until the target", UntilExit(True), subject="reward", is_written=False
    ),
    # `failure_frequency(S, EVENT)`, whose subject is an `ExitRate`.
    "failures_by_cause": MeasureFunction(
        "Frequency of failures by the event", LongRun(VALUE), subject="event", is_written=False
    ),
    # It takes only blocks, and is written with the other figures of IEC 61508.
    "pfh": MeasureFunction(
        "Average frequency of dangerous failure", LongRun(EXITS), is_written=False, skips_detected=True
    ),
}
CURVE_FUNCTIONS = {
    "maximum": CurveFunction("Highest value", maximum),
}


def written_functions() -> list[str]:
    """Those that a model may call."""
    return sorted(name for name, each in MEASURE_FUNCTIONS.items() if each.is_written)
