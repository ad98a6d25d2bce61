"""Decorators that compile functions with numba."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rayscan.common.numerics.kernel_cache import kernel_folder

F = TypeVar("F", bound=Callable[..., Any])
Body = Callable[..., None]

# Division by zero gives inf or NaN, which the solver's checks report; it raises nothing.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: F) -> F:
    """Compile a function that Python calls, and keep the result on disk."""
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(kernel_folder())
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_folder


def inlined(function: F) -> F:
    """Compile a function into the kernels that call it. It may not allocate arrays."""
    return numba.njit(forceinline=True, _nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function)


def unrolled(indices: Iterable[int | tuple[int, ...]]) -> Callable[[Body], Body]:
    """Turn `body(*index, *arguments)` into a function of `arguments` that runs it for each index.

    Unlike in a loop, the compiler then knows every index, so it keeps small arrays in registers
    and skips their zeros.
    """
    constants = [[cgutils.intp_t(int(i)) for i in np.atleast_1d(index)] for index in indices]

    def decorate(function: Body) -> Body:
        compiled = inlined(function)

        @intrinsic
        def repeat(typing_context: Any, arguments: Any) -> Any:
            body = types.Dispatcher(compiled)
            kinds = (*[types.intp] * len(constants[0]), *arguments)
            call_type = body.get_call_type(typing_context, kinds, {})

            def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
                call = context.get_function(body, call_type)
                for index in constants:
                    call(builder, [*index, *cgutils.unpack_tuple(builder, values[0])])

            return types.void(arguments), emit

        return inlined(lambda *arguments: repeat(arguments))

    return decorate
