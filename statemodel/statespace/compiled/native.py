"""Compiling LLVM text to a function in memory."""

import ctypes

import llvmlite.binding as llvm

from statemodel import progress
from statemodel.arrays import Floats, Words
from statemodel.model.expressions import Expression
from statemodel.statespace.compiled.rule_code import expression_code
from statemodel.statespace.layout import Layout

_OPTIMISED_CHARACTERS = 1_000_000
_TERMS_PER_CALL = 200_000_000


class NativeFunction:
    """The function `entry` of some code. Its address is valid while this object lives."""

    def __init__(self, code: str) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        level = 1 if len(code) < _OPTIMISED_CHARACTERS else 0
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(opt=level, jit=True)
        self._context = llvm.create_context()
        module = llvm.parse_assembly(code, self._context)
        module.verify()
        self._engine = llvm.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("entry")

    def __enter__(self) -> "NativeFunction":
        return self

    def __exit__(self, *exception: object) -> None:
        # The engine owns the module, which must go before its context.
        self._engine.close()
        self._context.close()


def evaluate(layout: Layout, expression: Expression, packed: Words, values: Floats) -> float:
    """Fill in an expression's values, NaN where the interpreter must decide; return their relative error."""
    code, rounding = expression_code(expression, layout)
    signature = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
    step = 1 + _TERMS_PER_CALL // expression.size
    with NativeFunction(code) as function:
        for first in range(0, len(packed), step):
            progress.report(f"evaluating over the states: {first / len(packed):.0%}")
            states = packed[first : first + step]
            signature(function.address)(states.ctypes.data, values[first:].ctypes.data, len(states))
    return rounding
