"""The one way in which hot loops are compiled. Importing this module loads numba, so small models never do."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., object])


def kernel(function: _Function) -> _Function:
    """Compile on first call, and keep the machine code on disk where there is a writable place for it.

    Ctrl-C is noticed only between calls, so a kernel should do a bounded share of the work and return.
    """
    try:
        compiled = numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:
        compiled = numba.njit(function, nogil=True, error_model="numpy")
    return cast(_Function, compiled)
