"""The methods by which a value can be obtained. Every value carries those that took part in it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    """One method, or several in the order of their use. Join them with `|`, and test for one with `in`."""

    names: tuple[str, ...] = ()

    def __or__(self, other: "Method") -> "Method":
        if not other.names or other == self:
            return self
        # Nearly every solution looks at the graph too, so that is named only where nothing else was needed.
        names = dict.fromkeys(name for name in self.names + other.names if name not in GRAPH.names)
        return Method(tuple(names)) if names else GRAPH

    def __contains__(self, other: "Method") -> bool:
        return all(name in self.names for name in other.names)

    def __str__(self) -> str:
        return "+".join(self.names) or "exact"


EXACT = Method()  # Arithmetic on the model's own numbers.
GRAPH = Method(("graph",))  # Which states can be reached decides the value.

GTH = Method(("gth",))
SPARSE_GTH = Method(("sparse-gth",))
GAUSS_SEIDEL = Method(("gauss-seidel",))
AGGREGATION = Method(("aggregation",))

SQUARING = Method(("squaring",))
UNIFORMIZATION = Method(("uniformization",))
KRYLOV = Method(("krylov",))

CALENDAR = Method(("calendar",))
COLLOCATION = Method(("collocation",))
REGENERATIVE = Method(("regenerative",))
RENEWAL = Method(("renewal",))
POWER = Method(("power-iteration",))
PHASES = Method(("phases",))
PARTS = Method(("parts",))
TRUNCATION = Method(("truncation-bounds",))
SAMPLING = Method(("truncation-estimate",))
FAILURE_COUNT = Method(("failure-count",))
DIAGRAM = Method(("diagram",))
QUADRATURE = Method(("quadrature",))
BISECTION = Method(("bisection",))

# A user may force one of each family.
OCCUPATION_METHODS = (GTH, SPARSE_GTH, GAUSS_SEIDEL, AGGREGATION)
TRANSIENT_METHODS = (SQUARING, UNIFORMIZATION, KRYLOV)
# These stop once they have met the tolerance, so a tighter one gets more digits out of them.
ITERATIVE = (GAUSS_SEIDEL, AGGREGATION, UNIFORMIZATION, KRYLOV)


def parse_methods(text: str) -> tuple[Method, ...]:
    """`auto`, or a method of either family, or one of each with a comma between."""
    names = (part.strip().lower().replace("isation", "ization") for part in text.split(","))
    methods = tuple(Method((name,)) for name in names if name != "auto")
    counts = [sum(method in family for method in methods) for family in (OCCUPATION_METHODS, TRANSIENT_METHODS)]
    if max(counts) > 1 or sum(counts) < len(methods):
        long_run, over_time = (", ".join(map(str, family)) for family in (OCCUPATION_METHODS, TRANSIENT_METHODS))
        raise ValueError(
            f"`{text}` is not a method; choose one of {long_run} for long-run values and "
            f"mean times, one of {over_time} for values over time, or one of each, as in gth,krylov"
        )
    return methods
