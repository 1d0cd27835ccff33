"""Compile numerical functions (kernels) with numba, and cache the machine code on disk."""

import contextlib
import functools
import logging
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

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


def part(function: Kernel) -> Kernel:
    """Let kernels call the function. That compiles far sooner than a kernel of its own would."""
    return cast(Kernel, register_jitable(error_model="numpy")(function))


def lean_part(function: Kernel) -> Kernel:
    """Do `part` for a function that makes and returns no array, and so need not count references.

    Counting them can take many times as long as the work of a small function.
    """
    return cast(Kernel, register_jitable(error_model="numpy", _nrt=False)(function))


def compiled_with_package(function: Kernel) -> Kernel:
    """Do `compiled` for a kernel whose parts lie in the other modules of its package.

    Numba notices a change only in the kernel's own file, so the cache is tied to them all.
    """
    kernel: Any = compiled(function)
    folder = os.path.dirname(function.__code__.co_filename)  # noqa: PTH120
    with contextlib.suppress(AttributeError, OSError):
        kernel._cache._cache_file._source_stamp = sorted(
            (file.name, file.stat().st_mtime) for file in os.scandir(folder) if file.is_file()
        )
    return cast(Kernel, kernel)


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
