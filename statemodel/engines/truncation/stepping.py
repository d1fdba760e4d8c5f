"""The outcomes of any state, for kernels that choose for themselves where to go."""

import ctypes
from contextlib import ExitStack
from copy import copy as shallow_copy

import numpy as np

from statemodel import progress
from statemodel.arrays import Floats, Offsets, Words
from statemodel.diagnostics import ModelError, noted
from statemodel.jit import inline_kernel, kernel
from statemodel.model.description import Description
from statemodel.model.evaluation import State
from statemodel.model.expressions import Expression
from statemodel.numerics.accuracy import NoMethodError
from statemodel.statespace.compiled.rule_code import expression_code, native_function
from statemodel.statespace.compiled.successors import SuccessorFunction, call_successors
from statemodel.statespace.interpreter import Instants, Interpreter
from statemodel.statespace.layout import Layout
from statemodel.statespace.vanishing import Ending

WORK_PER_CALL = 5_000_000  # Rules tried. After that a kernel returns, so that progress is shown and Ctrl-C noticed.
FAILED = -1

# The addresses of the successor function and of its arguments come first. These follow.
_CONTEXT, _ALIVE, _INTERPRETED = 4, 5, 6
_Interpreted = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 4)

Steps = tuple[Offsets, Words, Floats]  # The addresses, and where the outcomes' states and rates are written.


class Stepper(ExitStack):
    def __init__(self, model: Description) -> None:
        super().__init__()
        progress.report("compiling the rules")
        self.interpreter, self.layout = Interpreter(model), Layout(model.components)
        self.interpreter.start = Instants(self.interpreter).start(())
        self.successors = self.enter_context(SuccessorFunction(self.interpreter, self.layout))
        self._failure: BaseException | None = None
        self._callbacks: list[object] = []  # They must outlive their addresses.

    def started_at(self, state: State) -> "Stepper":
        """It shares the compiled rules, and ends with this one."""
        moved = shallow_copy(self)
        moved.interpreter = shallow_copy(self.interpreter)
        moved.interpreter.start = Ending({state: 1}, {})
        return moved

    def compiled(self, expression: Expression) -> int:
        """The address of a function for `evaluate`."""
        return self.enter_context(native_function(expression_code(expression, self.layout)[0]))

    def steps(self, alive: Expression | None) -> Steps:
        """For `outcomes_of`. A state outside the given set has no outcomes."""
        successors = self.successors
        self._callbacks.append(callback := _Interpreted(lambda state, *_: self._interpreted(state, alive)))
        own = self.compiled(alive) if alive else 0, ctypes.cast(callback, ctypes.c_void_p).value or 0
        addresses = np.append(successors.addresses(successors.targets), own)
        return addresses, successors.targets.reshape(successors.capacity, -1), successors.rates

    def check(self) -> None:
        """Raise what made a kernel stop, if anything did."""
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def _interpreted(self, address: int, alive: Expression | None) -> int:
        interpreter, successors, layout = self.interpreter, self.successors, self.layout
        try:
            state = layout.unpack(list((ctypes.c_int64 * layout.width).from_address(address)))
            try:
                is_alive = not alive or interpreter.value(alive, state)
                rates = interpreter.successors(state, successors.fired) if is_alive else {}
            except ModelError as failure:
                raise noted(failure, f"in state {interpreter.model.state_text(state)}") from None
            if len(rates) > successors.capacity:
                raise NoMethodError("immediate rules lead from one state to too many others")
            successors.targets[: len(rates) * layout.width] = [word for each in rates for word in layout.pack(each)]
            successors.rates[: len(rates)] = list(rates.values())
            return len(rates)
        except BaseException as failure:  # Nothing can be raised through the kernel, not even Ctrl-C.
            self._failure = failure
            return FAILED


@inline_kernel
def evaluate(function: int, state: int, place: Floats) -> float:
    """An expression at a state's address, or NaN if only the interpreter can tell. It is left in the first place."""
    call_successors(function, state, place.ctypes.data, 1, 0)
    return float(place[0])


@kernel
def is_stopped(steps: Steps, state: Words) -> bool:
    """Whether it is surely outside the living states. If only the interpreter can tell, the first rate is NaN."""
    addresses, _, rates = steps
    rates[0] = 1
    return bool(addresses[_ALIVE]) and evaluate(addresses[_ALIVE], state.ctypes.data, rates) == 0


@kernel
def outcomes_of(steps: Steps, state: Words) -> int:
    """Write those that change the state, and return their number, or FAILED."""
    addresses, targets, rates = steps
    if is_stopped(steps, state):
        return 0
    count = FAILED
    if not np.isnan(rates[0]):
        count = call_successors(addresses[0], state.ctypes.data, addresses[2], addresses[3], addresses[_CONTEXT])
    if count == FAILED:
        count = call_successors(addresses[_INTERPRETED], state.ctypes.data, 0, 0, 0)
    for outcome in range(count - 1, -1, -1):
        k = 0
        while k < len(state) and targets[outcome, k] == state[k]:
            k += 1
        if k == len(state):
            count -= 1
            copy(targets[count], targets[outcome])
            rates[outcome] = rates[count]
    return count


@inline_kernel
def copy(state: Words, place: Words) -> None:
    """Numba takes seconds to compile each assignment of an array."""
    for k in range(len(state)):
        place[k] = state[k]


@kernel
def total(rates: Floats, count: int) -> float:
    flow = 0.0
    for outcome in range(count):
        flow += rates[outcome]
    return flow


@kernel
def drawn(rates: Floats, count: int, share: float) -> int:
    """The outcome in which this share of the total rate falls."""
    left = share * total(rates, count)
    for outcome in range(count - 1):
        left -= rates[outcome]
        if left < 0:
            return outcome
    return count - 1


@kernel
def uniform(number: int) -> float:
    """A draw from [0, 1) that depends on nothing but the number, so that a model always gives the same values."""
    mixed = np.uint64(number + 1) * np.uint64(0x9E3779B97F4A7C15)
    for factor in (np.uint64(0xD6E8FEB86659FD93), np.uint64(0xCA5A826395121157)):
        mixed = (mixed ^ (mixed >> np.uint64(32))) * factor
    return float((mixed ^ (mixed >> np.uint64(32))) >> np.uint64(11)) / 2.0**53
