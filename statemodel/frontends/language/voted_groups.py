"""`voted(M, N, NAME = VALUE, …)` and `tested(NAME = VALUE, …)`. No argument that is left out may flatter the result."""

from fractions import Fraction

from statemodel import limits
from statemodel.diagnostics import ModelError, error, suggestion, warning
from statemodel.frontends.language import lint
from statemodel.frontends.language.resolver import Resolver
from statemodel.frontends.language.syntax import Node, keyword_argument, misused
from statemodel.frontends.language.timings import constant_amount
from statemodel.model import numbers
from statemodel.model.expressions import Expression
from statemodel.model.safety import Design, VotedGroup
from statemodel.model.units import HOUR
from statemodel.model.voted_groups import group_model

GROUP_FORMS = {
    "voted": "voted(2, 3, lambda_D = 5e-7 / h, DC = 90 %, beta = 2 %, MTTR = 8 h, interval = 1 year)",
    "tested": "tested(lambda_D = 2e-6 / h, MTTR = 8 h, interval = 1 year)",
}
# Each argument's power of time. The pure numbers are shares.
_POWERS = {"lambda_D": -1, "DC": 0, "beta": 0, "beta_D": 0, "MTTR": 1, "MRT": 1, "interval": 1, "first_test": 1}
_POWERS |= {"PTC": 0, "overhaul": 1}
_OF_SEVERAL_CHANNELS = ("beta", "beta_D")
_POSITIVE = ("interval", "overhaul")
_OTHER_NAMES = {
    "lambda_D": "lambda lam rate λ λ_d λd",
    "beta": "β ccf",
    "beta_D": "β_d βd",
    "interval": "t1 ti tau τ period every test_interval proof_test",
    "PTC": "cpt test_coverage",
    "overhaul": "t2 mt mission mission_time lifetime",
    "first_test": "offset stagger",
}
_HINTS = {other: f"write `{name}`" for name, others in _OTHER_NAMES.items() for other in others.split()}
_HINTS["coverage"] = "write `DC` for that of the diagnostics, or `PTC` for that of the proof test"
_HINTS |= dict.fromkeys(
    ("lambda_du", "lambda_dd", "λ_du", "λ_dd"),
    "give their sum as `lambda_D` and the detected share as `DC`; without `DC`, all of `lambda_D` is undetected",
)
_SHORTEST_PLAIN_INTERVAL = 24  # In hours. A smaller number with no unit is likelier meant in months or years.


def voted_group(resolver: Resolver, call: Node) -> VotedGroup:
    is_voted, scope = call.text.lower() == "voted", resolver.scope
    needed, channels = _vote(resolver, call) if is_voted else (1, 1)
    given = _Arguments(resolver, call, call.children[2:] if is_voted else call.children)
    rate = given.required("lambda_D", "the rate of a channel's dangerous failures", "5e-7 / h")
    interval = given.interval()
    beta = given.optional("beta", Fraction(0))
    if channels > needed:
        beta = given.required("beta", "the share of the undetected failures that strike all the channels", "5 %")
    diagnosed, covered = given.optional("DC", Fraction(0)), given.optional("PTC", Fraction(1))
    repair = given.optional("MRT", Fraction(0))
    restoration = given.optional("MTTR", repair)
    if diagnosed or "MRT" not in given.nodes:
        restoration = given.required("MTTR", "the mean time to restore a channel", "8 h")
    design = Design(
        needed=needed,
        first_tests=given.first_tests(channels, interval),
        rate=rate,
        diagnostic_coverage=diagnosed,
        beta=beta,
        beta_detected=given.optional("beta_D", beta),
        restoration_time=restoration,
        repair_time=given.optional("MRT", restoration),
        interval=interval,
        test_coverage=covered,
        overhaul=given.overhaul(interval, is_needed=covered < 1),
    )
    name = f"the {needed}oo{channels} group on line {call.span.line}"
    model, up = group_model(design, name, scope.time_unit, call.span)
    scope.spend(len(model.rules), call.span)
    return VotedGroup(call.span, (), tuple(given.expressions), model, up, scope.max_states, design)


def _vote(resolver: Resolver, call: Node) -> tuple[int, int]:
    if len(call.children) < 2 or any(keyword_argument(each) or each.kind == "generator" for each in call.children[:2]):
        raise misused(call, GROUP_FORMS["voted"])
    first, second = call.children[:2]
    needed, channels = resolver.integer(first, "the M of `voted`"), resolver.integer(second, "the N of `voted`")
    if not 1 <= channels <= limits.CHANNELS:
        raise error(f"the number of channels is {numbers.show(channels)}, outside 1..{limits.CHANNELS}", second.span)
    if not 1 <= needed <= channels:
        remedy = "the number that must work comes first: 2oo3 is `voted(2, 3, …)`"
        raise error(f"M is {numbers.show(needed)}, but there are {channels} channels", first.span, remedy)
    return needed, channels


class _Arguments:
    """The named ones. Their names, like those of functions, may be written in either case."""

    def __init__(self, resolver: Resolver, call: Node, written: tuple[Node, ...]) -> None:
        self._resolver, self._call, self._function = resolver, call, call.text.lower()
        self.nodes: dict[str, Node] = {}
        self.expressions: list[Expression] = []
        names = {
            each.lower(): each for each in _POWERS if self._function == "voted" or each not in _OF_SEVERAL_CHANNELS
        }
        for node in written:
            if not (pair := keyword_argument(node)):
                raise error("this argument needs its name", node.span, f"write `{GROUP_FORMS[self._function]}`")
            if not (name := names.get(pair[0].text.lower())):
                raise self._unknown(pair[0], list(names.values()))
            if name in self.nodes:
                raise error(f"`{name}` is given twice", pair[0].span)
            self.nodes[name] = pair[1]
        self._values = {name: self._amount(name, node) for name, node in self.nodes.items() if name != "first_test"}

    def optional(self, name: str, default: Fraction) -> Fraction:
        return self._values.get(name, default)

    def required(self, name: str, meaning: str, example: str) -> Fraction:
        if name not in self._values:
            remedy = f"add `{name} = {example}`, with your own value"
            raise error(f"`{self._function}` needs `{name}`, {meaning}", self._call.span, remedy)
        return self._values[name]

    def interval(self) -> Fraction:
        interval, scope = self.required("interval", "the time between proof tests", "1 year"), self._resolver.scope
        node = self.nodes["interval"]
        is_short = interval < _SHORTEST_PLAIN_INTERVAL * HOUR.factor(scope.time_unit)
        if is_short and not self._resolver.number(node).units:
            message = f"the interval has no unit, and is taken for {self._shown(interval)}"
            scope.remark(warning(message, node.span, "give it one, as in `6 months`"))
        return interval

    def overhaul(self, interval: Fraction, is_needed: bool) -> Fraction | None:
        if not (is_needed or "overhaul" in self.nodes):
            return None
        overhaul = self.required("overhaul", "the time after which the faults that tests miss are mended", "10 years")
        span = self.nodes["overhaul"].span
        if overhaul < interval:
            message = f"the overhaul comes after {self._shown(overhaul)}, before the interval of the tests is over"
            raise error(message, span, "`interval` is the shorter of the two")
        if overhaul % interval and overhaul / interval > limits.UNEVEN_TESTS:
            message = f"there are more than {limits.UNEVEN_TESTS:,} tests between two overhauls"
            raise error(message, span, "make the overhaul a whole number of intervals")
        return overhaul

    def first_tests(self, channels: int, interval: Fraction) -> list[Fraction]:
        """Of each channel. A test at the time 0 finds nothing."""
        if not (node := self.nodes.get("first_test")):
            return [interval] * channels
        is_list = node.kind == "list"
        if is_list and (len(node.children) != channels or node.children[0].kind == "generator"):
            remedy = f"give one time for them all, or write out a list of {channels}"
            raise error("a list for `first_test` needs a time for each channel", node.span, remedy)
        times = [self._first_test(each, interval) for each in (node.children if is_list else [node])]
        return times if is_list else times * channels

    def _first_test(self, node: Node, interval: Fraction) -> Fraction:
        if (time := self._amount("first_test", node)) > interval:
            message = f"the first test comes after {self._shown(time)}, but the interval is {self._shown(interval)}"
            raise error(message, node.span, "to stagger the tests, give a time within the first interval")
        return time or interval

    def _amount(self, name: str, node: Node) -> Fraction:
        resolver, power = self._resolver, _POWERS[name]
        expression, value = constant_amount(resolver, node, power, f"`{name}`", may_be_zero=name not in _POSITIVE)
        if power:
            resolver.scope.warnings += lint.doubtful_amount(resolver, node, power)
        elif value > 1:
            remedy = f"for a percentage write `{numbers.show(value)} %`" if value <= 100 else None
            raise error(f"`{name}` is {numbers.show(value)}, outside 0..1", node.span, remedy)
        self.expressions.append(expression)
        return Fraction(value)

    def _unknown(self, name: Node, known: list[str]) -> ModelError:
        remedy = _HINTS.get(name.text.lower()) or suggestion(name.text, known) or f"it takes {', '.join(known)}"
        if self._function == "tested" and name.text.lower().startswith(("beta", "β")):
            remedy = "one element has no common cause; for several, write `voted(M, N, …)`"
        return error(f"`{self._function}` has no argument `{name.text}`", name.span, remedy)

    def _shown(self, time: Fraction) -> str:
        return f"{numbers.show(numbers.tidy(time))} {self._resolver.scope.time_unit.symbol}"
