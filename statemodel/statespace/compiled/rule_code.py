"""The machine code made from a model by LLVM: its successor function, and an expression over many states."""

import ctypes
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import llvmlite.binding as llvm

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Words
from statemodel.model.ageing import weight_of
from statemodel.model.description import Assignment, Component, Outcome, Rule
from statemodel.model.expressions import Constant, Expression, Operation, Variable
from statemodel.statespace.compiled.llvm_arithmetic import FALSE, INTRINSICS, TRUE, Integer, Real, double, literal
from statemodel.statespace.compiled.lowering import Lowering
from statemodel.statespace.layout import Layout

_OPTIMISED_CHARACTERS = 1_000_000  # Longer code takes more time to optimise than that saves.
_TERMS_PER_CALL = 200_000_000
# LLVM's time grows faster than the length of a function.
_LINES_PER_FUNCTION = 3000
_SMALL_FORMULA = 8  # Up to this many terms it is cheaper to compute in each rule than for all.
_PARAMETERS = "ptr noalias %state, ptr noalias %targets, ptr noalias %rates, ptr noalias %fired"


@contextmanager
def native_function(code: str) -> Iterator[int]:
    """The address of the code's function `entry`, which is valid within the context."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    level = 1 if len(code) < _OPTIMISED_CHARACTERS else 0
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(opt=level, jit=True)
    with llvm.create_context() as context:
        module = llvm.parse_assembly(code, context)
        module.verify()
        with llvm.create_mcjit_compiler(module, machine) as engine:  # It owns the module, which must go first.
            engine.finalize_object()
            yield engine.get_function_address("entry")


def evaluate(layout: Layout, expression: Expression, packed: Words, values: Floats) -> float:
    """Fill in an expression's values, NaN where the interpreter must decide; return their relative error."""
    code, rounding = expression_code(expression, layout)
    signature = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
    step = 1 + _TERMS_PER_CALL // expression.size
    with native_function(code) as address:
        for first in range(0, len(packed), step):
            progress.report(f"evaluating over the states: {first / len(packed):.0%}")
            states = packed[first : first + step]
            signature(address)(states.ctypes.data, values[first:].ctypes.data, len(states))
    return rounding


def successor_code(
    components: Sequence[Component], rules: Sequence[tuple[int, Rule]], layout: Layout, is_tagged: bool = False
) -> tuple[str, float]:
    """Code for `entry(state, targets, rates, fired)`, and a bound on the relative error of its rates.

    It writes each outcome that has a positive rate, marks the rules that fire, and returns the number of outcomes, or
    -1 to leave the state to the interpreter. If `is_tagged`, `fired` gets each outcome's rule as an i64.
    """
    writer = _RuleWriter(components, dict(rules), layout, is_tagged)
    parts: list[list[str]] = []
    for number, rule in rules:
        if not parts or len(parts[-1]) > _LINES_PER_FUNCTION:
            writer.lowering.forget((0, 0))
            parts.append([])
            writer.emit.lines, writer.count = parts[-1], "%before"
        writer.rule(number, rule)
        writer.counts[len(parts) - 1] = writer.count
    text = [INTRINSICS, *writer.emit.tables]
    calls, count = [], "0"
    for number, lines in enumerate(parts):
        text += [f"define internal i64 @part{number}({_PARAMETERS}, i64 %before) nounwind {{", "start:", *lines]
        text += [f"ret i64 {writer.counts[number]}", "defer:", "ret i64 -1", "}"]
        calls += [f"%n{number} = call i64 @part{number}({_PARAMETERS}, i64 {count})"]
        calls += [f"%bad{number} = icmp slt i64 %n{number}, 0", f"br i1 %bad{number}, label %defer, label %b{number}"]
        calls += [f"b{number}:"]
        count = f"%n{number}"
    text += [f"define i64 @entry({_PARAMETERS}) nounwind {{", "start:", *calls, f"ret i64 {count}"]
    return "\n".join([*text, "defer:", "ret i64 -1", "}"]), writer.roundings * ROUNDOFF


def expression_code(expression: Expression, layout: Layout) -> tuple[str, float]:
    """Code for `entry(states, values, count)`, which writes NaN where it leaves a state to the interpreter."""
    lowering = Lowering(layout)
    emit = lowering.emit
    value = lowering.real.convert(lowering.number(expression))
    result = emit.select(value.fault, "double", double(float("nan")), value.code)
    body = "\n".join(emit.lines)
    function = f"""
define void @entry(ptr noalias %states, ptr noalias %values, i64 %count) nounwind {{
start:
  br label %loop
loop:
  %i = phi i64 [0, %start], [%next, %loop]
  %state = getelementptr [{layout.width} x i64], ptr %states, i64 %i
  {body}
  %value = getelementptr double, ptr %values, i64 %i
  store double {result}, ptr %value
  %next = add i64 %i, 1
  %more = icmp slt i64 %next, %count
  br i1 %more, label %loop, label %end
end:
  ret void
}}"""
    return "\n".join([INTRINSICS, *emit.tables, function]), value.roundings * ROUNDOFF


class _RuleWriter:
    def __init__(
        self, components: Sequence[Component], rules: Mapping[int, Rule], layout: Layout, is_tagged: bool
    ) -> None:
        self.components, self.layout, self._is_tagged, self._number = components, layout, is_tagged, 0
        self.lowering = Lowering(layout)
        self.emit, self.exact, self.real = self.lowering.emit, self.lowering.exact, self.lowering.real
        self.count = ""  # The register that holds the number of outcomes written so far.
        self.counts: dict[int, str] = {}
        self.roundings = 1
        self._block = "start"
        self._shared = _shared_formulas(rules)

    def rule(self, number: int, rule: Rule) -> None:
        if not self.emit.lines:
            self._block = "start"
        guard = self.lowering.truth(rule.condition)
        self._defer_if(guard.fault)
        if guard.code == FALSE:
            return
        for formula in self._shared.get(number, ()):
            self.lowering.number(formula)
        skipped = self._enter(guard.code)
        rate = self._amount(weight_of(rule.rate))
        off = self._enter(self.real.test(">", rate.code, double(0)))
        if total := rule.total_probability:
            whole = self.lowering.truth(Operation(total.span, "=", (total, Constant(total.span, 1))))
            self._defer_if(self.emit.either(whole.fault, self.emit.negation(whole.code)))
        self._number = number
        if not self._is_tagged:
            self.emit.lines.append(f"store i8 1, ptr {self.emit.address('i8', '%fired', number)}")
        for outcome in rule.outcomes:
            self._outcome(outcome, rate)
        self._leave(off)
        self._leave(skipped)

    def _outcome(self, outcome: Outcome, rate: Real) -> None:
        if outcome.probability is None:
            self._write(outcome, rate)
            return
        share = self._amount(outcome.probability)
        untaken = self._enter(self.real.test(">", share.code, double(0)))
        rate = self.real.multiply(rate, share)
        self._defer_if(rate.fault)
        self._write(outcome, rate)
        self._leave(untaken)

    def _amount(self, expression: Expression) -> Real:
        amount = self.real.convert(self.lowering.number(expression))
        negative = self.real.test("<", amount.code, double(0)) if amount.signed else FALSE
        self._defer_if(self.emit.either(amount.fault, negative))
        return amount._replace(fault=FALSE)

    def _write(self, outcome: Outcome, rate: Real) -> None:
        emit, lines = self.emit, self.emit.lines
        words = [self.lowering.word(number) for number in range(self.layout.width)]
        taken: dict[int, str] = {}
        faults = []
        for assignment in outcome.assignments:
            places, fault = self._places(assignment)
            first = self.components[places[0][0]]
            value, misfit = self.lowering.integer(assignment.value, first.low, first.high)
            faults += [fault, misfit]
            for slot, chosen in places:
                component, (word, stride, _, _) = self.components[slot], self.layout.fields[slot]
                alike = (component.low, component.high) == (first.low, first.high)
                faults += [emit.both(chosen, taken.get(slot, FALSE)), FALSE if alike else TRUE]
                taken[slot] = emit.either(taken.get(slot, FALSE), chosen)
                change = emit.pure(f"sub i64 {value.code}, {self.lowering.component(slot).code}")
                step = emit.select(chosen, "i64", emit.pure(f"mul i64 {change}, {stride}"), "0")
                words[word] = emit.pure(f"add i64 {words[word]}, {step}")
        self._defer_if(emit.either(*faults))
        row = emit.address(f"[{len(words)} x i64]", "%targets", self.count)
        for number, code in enumerate(words):
            lines.append(f"store i64 {code}, ptr {emit.address('i64', row, number)}")
        lines.append(f"store double {rate.code}, ptr {emit.address('double', '%rates', self.count)}")
        if self._is_tagged:
            lines.append(f"store i64 {self._number}, ptr {emit.address('i64', '%fired', self.count)}")
        self.count = emit.effect(f"add i64 {self.count}, 1")
        self.roundings = max(self.roundings, rate.roundings)

    def _places(self, assignment: Assignment) -> tuple[list[tuple[int, str]], str]:
        """Each slot that may be assigned, with the bit that says whether it is; and a fault."""
        target = assignment.target
        if isinstance(target, Variable):
            return [(target.slot, TRUE)], FALSE
        index, fault = self.lowering.integer(target.index, 1, len(target.items))
        slots = [item.slot for item in target.items if isinstance(item, Variable)]
        return [(slot, self._equals(index, number)) for number, slot in enumerate(slots, 1)], fault

    def _equals(self, index: Integer, number: int) -> str:
        return self.exact.test("=", index, literal(number))

    def _defer_if(self, fault: str) -> None:
        if fault != FALSE:
            self._block = self.emit.fresh("sound")
            self.emit.lines += [f"br i1 {fault}, label %defer, label %{self._block}", f"{self._block}:"]

    def _enter(self, test: str) -> tuple[str, str, str, tuple[int, int]]:
        """Begin code that runs only if the test holds."""
        after, inside = self.emit.fresh("after"), self.emit.fresh("inside")
        branch = (after, self._block, self.count, self.lowering.mark())
        self.emit.lines += [f"br i1 {test}, label %{inside}, label %{after}", f"{inside}:"]
        self._block = inside
        return branch

    def _leave(self, branch: tuple[str, str, str, tuple[int, int]]) -> None:
        after, origin, count, mark = branch
        self.emit.lines += [f"br label %{after}", f"{after}:"]
        self.count = self.emit.effect(f"phi i64 [{count}, %{origin}], [{self.count}, %{self._block}]")
        self._block = after
        self.lowering.forget(mark)


def _shared_formulas(rules: Mapping[int, Rule]) -> dict[int, list[Expression]]:
    """The sizeable parts of each rule's rate that other rules' rates have too, to be computed outside its branch."""
    parts: dict[int, list[Expression]] = {}
    seen: set[Expression] = set()
    for number, rule in rules.items():
        pending, parts[number] = [weight_of(rule.rate)], []
        while pending:
            node = pending.pop()
            if node.uses and node.size > _SMALL_FORMULA:
                parts[number].append(node)
                if node not in seen:
                    seen.add(node)
                    pending += node.operands
    uses = Counter(node for found in parts.values() for node in set(found))
    return {number: [node for node in found if uses[node] > 1] for number, found in parts.items()}
