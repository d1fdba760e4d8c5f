"""The one way in which hot loops are compiled. Loading numba takes a second, so small models never do."""

from collections.abc import Callable
from functools import cache
from typing import TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., object])


def kernel(function: _Function) -> _Function:
    """Compile on first call, and keep the machine code on disk where there is a writable place for it.

    Ctrl-C is noticed only between calls, so a kernel should do a bounded share of the work and return.
    """
    return cast(_Function, _compiled(function))


def kernel_if(large: bool, function: _Function) -> _Function:
    """For loops that small inputs can afford to run as plain Python."""
    return kernel(function) if large else function


@cache
def _compiled(function: Callable[..., object]) -> object:
    import numba

    try:
        return numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:
        return numba.njit(function, nogil=True, error_model="numpy")
