"""The decorators that compile kernels with numba."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, overload

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


@overload
def kernel(function: Function) -> Function: ...
@overload
def kernel(*, fastmath: set[str]) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, *, fastmath: set[str] | None = None) -> Any:
    """Compile a function that releases the GIL, and cache it wherever that is possible.

    ``@kernel(fastmath={...})`` grants the compiler those of LLVM's liberties.
    """
    if function is None:
        return partial(kernel, fastmath=fastmath)
    # NumPy's error model drops a zero check from every division.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath or False}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written, as in many containers
        return njit(**options)(function)


def inline(function: Function) -> Function:
    """Compile a function into the kernels that call it. Python cannot call it."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    options |= {"error_model": "numpy", "fastmath": {"contract"}}
    return njit(forceinline=True, **options)(function)
