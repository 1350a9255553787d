"""The `formula` mark, for arithmetic without branches. Like `kernel`, it imports no compiler."""

import functools
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

# While a formula is being compiled: what to do with the result of each formula that it calls.
on_result: ContextVar[Callable[[Any], Any] | None] = ContextVar("on_result", default=None)


class Formula:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.py_func = function
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        result, finish = self.py_func(*arguments), on_result.get()
        return finish(result) if finish else result

    @functools.cached_property
    def _numba_type_(self) -> Any:
        """Numba asks for this when it meets the formula in a kernel."""
        from cosim.compiler.tracing import function_type

        return function_type(self.py_func)


def formula(function: F) -> F:
    """Mark a function that only adds, subtracts, multiplies and divides, and calls other formulas.

    It takes floats, tuples and records, and must be annotated. A kernel gets its arithmetic in place, with
    the three elements of a vector in one instruction, and the same bytes as Python gets. It compiles far
    faster than an inline kernel.
    """
    return cast(F, Formula(function))
