"""Compile numerical functions (kernels) with numba, and cache the machine code on disk."""

import functools
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def compiled(function: Kernel) -> Kernel:
    """Make numba compile the function on its first call.

    The cache lies beside the source, else in the user's cache folder. Division by zero behaves as
    in NumPy, and raises no error.
    """
    try:
        return cast(Kernel, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # Neither folder can be written: compile in every process.
        return cast(Kernel, numba.njit(error_model="numpy")(function))


def uncached(kernel: Kernel) -> Kernel:
    """Return the kernel for calls that pass it a user's function. It compiles once for each.

    No other process could use that machine code, so on disk it would only pile up.
    """
    return cast(Kernel, _in_memory(kernel))


@functools.cache
def _in_memory(kernel: Any) -> Any:
    return numba.njit(error_model="numpy")(getattr(kernel, "py_func", kernel))


class _CompilationNotice(event.Listener):  # type: ignore[misc]
    """This listener logs once why the program pauses. Loading a cached kernel is silent."""

    logged = False

    def on_start(self, compilation: Any) -> None:
        if self.logged:
            return
        dispatcher = compilation.data["dispatcher"]
        module = dispatcher.py_func.__module__ or ""
        if module.startswith("flexagg.") and dispatcher.stats.cache_path:
            self.logged = True
            logging.getLogger(__name__).info("Compiling kernels; later runs reuse them.")

    def on_end(self, compilation: Any) -> None:
        """Do nothing. Numba requires a listener to have this method."""


event.register("numba:compile", _CompilationNotice())
