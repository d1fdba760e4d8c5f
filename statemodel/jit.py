"""The one way in which hot loops are compiled. Loading numba takes a second, so small models never do.

Numba keeps one index file for a function, which points to numbered files of code. A full disk, or two first runs at
once, can leave it pointing to code for other types or from an older source. Nor does numba notice a change in another
file that the function calls. So each function is compiled under a name that stands for its types and all its sources:
whatever is found under that name is the right code.
"""

import hashlib
from collections.abc import Callable, Hashable
from functools import cache, partial, wraps
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., object])

_DIGEST_LENGTH = 16  # In hexadecimal digits. Paths on Windows must stay short.


def kernel(function: _Function) -> _Function:
    """Compile on first call, and keep the machine code on disk where there is a writable place for it.

    Arguments are given by position. Ctrl-C is noticed only between calls, so a kernel should do a bounded share of the
    work and return.
    """
    return cast(_Function, _kernel(function, forceinline=False))


def inline_kernel(function: _Function) -> _Function:
    """A kernel whose code becomes part of each kernel that calls it."""
    return cast(_Function, _kernel(function, forceinline=True))


def borrowing_kernel(function: _Function) -> _Function:
    """For other kernels to call. Neither it nor those that it calls may make an array, so they count no references.

    With tuples of many arrays, that counting takes most of the time, both to compile and to run.
    """
    return cast(_Function, _kernel(function, forceinline=False, _nrt=False))


def kernel_if(large: bool, function: _Function) -> _Function:
    """For loops that small inputs can afford to run as plain Python."""
    return kernel(function) if large else function


def callback(function: Callable[..., object], signature: Any) -> Any:
    """A C function, which other compiled code calls by its `address`."""
    import numba

    return _compiled(function, signature, partial(numba.cfunc, error_model="numpy"))


@cache
def _kernel(function: Callable[..., object], **settings: bool) -> Callable[..., object]:
    import numba.extending

    options = {"nogil": True, "error_model": "numpy", **settings}
    compiled = cache(lambda signature: _compiled(function, signature, partial(numba.njit, **options)))
    versions: dict[Hashable, Callable[..., object]] = {}

    @wraps(function)
    def call(*arguments: object) -> object:
        if (kinds := _kinds(arguments)) not in versions:
            versions[kinds] = compiled(tuple(map(numba.typeof, arguments)))
        return versions[kinds](*arguments)

    # This is what other kernels call.
    numba.extending.overload(call, jit_options=options, strict=False)(lambda *types: function)
    return call


def _kinds(values: tuple[object, ...]) -> Hashable:
    """All that decides the values' types in numba. `numba.typeof` is too slow to ask at each call."""
    kinds: list[object] = [type(values)]
    for value in values:
        if isinstance(value, np.ndarray):
            kinds.append((value.dtype, value.ndim, value.flags.num))
        else:
            kinds.append(_kinds(value) if isinstance(value, tuple) else type(value))
    return tuple(kinds)


def _compiled(function: Callable[..., object], signature: Any, compiler: partial[Any]) -> Any:
    """A fault in the files on disk costs a compilation and nothing more."""
    import numba
    from llvmlite.binding import get_host_cpu_name

    try:
        made_for = (str(signature), compiler.keywords, numba.__version__, get_host_cpu_name(), _sources(function))
        named = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
        named.__qualname__ += "_" + hashlib.sha256(repr(made_for).encode()).hexdigest()[:_DIGEST_LENGTH]
        try:
            return compiler(signature, cache=True)(named)
        except Exception:  # A damaged pickle can fail in any way.
            numba.njit(cache=True)(named).recompile()  # With nothing compiled yet, this only empties the index.
            raise
    except Exception:
        # Or no folder is writable, or the disk is full. A fault of the function itself will show again.
        return compiler(signature)(function)


def _sources(function: Any) -> list[object]:
    """What its machine code is made from: its file, the numbers that it names, and those of the kernels it calls.

    So a kernel takes what it needs from another module by `from … import`, and not as that module's attribute.
    """
    found: list[object] = []
    functions = [function]
    for each in functions:
        found.append(_source(each.__code__.co_filename))
        for used in map(each.__globals__.get, each.__code__.co_names):
            if isinstance(used, int | float):
                found.append(used)
            elif isinstance(called := getattr(used, "__wrapped__", None), FunctionType) and called not in functions:
                functions.append(called)
    return found


@cache
def _source(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()
