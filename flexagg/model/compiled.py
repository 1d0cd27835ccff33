"""The decorator that compiles a kernel with numba and keeps the result on disk."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def compiled(function: Kernel) -> Kernel:
    """Compile on first use. The cache lies beside the source, else in the user's cache folder."""
    try:
        return cast(Kernel, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # Neither folder can be written: compile in every process.
        return cast(Kernel, numba.njit(error_model="numpy")(function))


class _CompilationNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause, once. Loading a cached kernel raises no event."""

    given = False

    def on_start(self, compilation: Any) -> None:
        if not self.given and compilation.data["dispatcher"].py_func.__module__.startswith(
            "flexagg"
        ):
            self.given = True
            logging.getLogger(__name__).info("Compiling kernels; later runs reuse them.")

    def on_end(self, compilation: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _CompilationNotice())
