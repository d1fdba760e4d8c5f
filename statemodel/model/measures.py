"""The measure functions: what each takes, and what it gives."""

from typing import Literal, NamedTuple


class Signature(NamedTuple):
    subject: Literal["set", "reward", "event"]
    argument: Literal["none", "optional time", "time", "level"]
    dimension: int  # Power of time; a reward's own dimension comes on top.
    description: str
    second_set: Literal["", "avoided", "kept"] = ""  # What the set after a passage's subject stands for.


MEASURE_FUNCTIONS = {
    "probability": Signature("set", "optional time", 0, "Probability"),
    "availability": Signature("set", "optional time", 0, "Availability"),
    "unavailability": Signature("set", "optional time", 0, "Unavailability"),
    "mean_availability": Signature("set", "time", 0, "Mean availability"),
    "mean_unavailability": Signature("set", "time", 0, "Mean unavailability"),
    "time_in": Signature("set", "time", 1, "Expected time in the set"),
    "reliability": Signature("set", "time", 0, "Reliability"),
    "unreliability": Signature("set", "time", 0, "Unreliability"),
    "density": Signature("set", "time", -1, "Failure density"),
    "hazard": Signature("set", "time", -1, "Hazard rate"),
    "mttf": Signature("set", "none", 1, "Mean time to failure"),
    "life_stddev": Signature("set", "none", 1, "Standard deviation of the time to failure"),
    "life": Signature("set", "level", 1, "Time at which reliability falls to the given level"),
    "failure_frequency": Signature("set", "optional time", -1, "Failure frequency"),
    "mut": Signature("set", "none", 1, "Mean up time"),
    "mdt": Signature("set", "none", 1, "Mean down time"),
    "mtbf": Signature("set", "none", 1, "Mean time between failures"),
    "operational_availability": Signature("set", "time", 0, "Operational availability"),
    "expected": Signature("reward", "optional time", 0, "Expected value"),
    "accumulated": Signature("reward", "time", 1, "Expected total"),
    "frequency": Signature("event", "none", -1, "Frequency of the event"),
    "occurrences": Signature("event", "time", 0, "Expected occurrences of the event"),
    "probability_before": Signature("set", "optional time", 0, "Probability of coming first", "avoided"),
    "accumulated_to_failure": Signature("reward", "none", 1, "Expected total until failure", "kept"),
    "occurrences_to_failure": Signature("event", "none", 0, "Expected occurrences until failure", "kept"),
    # PRISM's `R=? [F …]`, which is infinite whenever the set may never be left.
    "accumulated_to_target": Signature("reward", "none", 1, "Expected total until the target", "kept"),
}
CALLABLE = MEASURE_FUNCTIONS.keys() - {"accumulated_to_target"}

# The functions whose set is one of working states.
DEPENDABILITY = {name for name, signature in MEASURE_FUNCTIONS.items() if signature.subject == "set"}
DEPENDABILITY -= {"probability", "time_in", "probability_before"}
