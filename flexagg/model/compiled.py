"""Compile numerical functions (kernels) with numba, and cache the machine code on disk.

Numba recompiles a cached kernel when the kernel's own file changes. It does not notice a change to a
helper or a constant in another file, although it compiles those into the kernel. So `compiled` adds a
digest of them to the function's qualified name, after which numba names the cache files.
`tests/model/test_compiled.py` fails if a version of numba stops doing so.

Numba is imported only when the first kernel is called, because that takes longer than many a command.
"""

import enum
import functools
import hashlib
import inspect
import logging
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_HELPERS: set[Callable[..., Any]] = set()
_UNREGISTERED: list[tuple[Callable[..., Any], dict[str, Any]]] = []
"""The helpers that numba has not been told of yet, each with its options."""
_MODIFIED_AT_IMPORT: dict[str, int | None] = {}
"""When each file of kernels and helpers was last modified, as of its import."""


def compiled(function: Kernel) -> Kernel:
    """Make numba compile the function on its first call, unless the disk cache is up to date.

    The cache lies beside the source, or else in the user's cache folder. Division by zero behaves as
    in NumPy, and raises no error.

    Parameters
    ----------
    function : callable
        A module-level function that numba can compile in nopython mode. It may use constants, other
        kernels and functions marked `kernel_helper`, from any module.

    Returns
    -------
    callable
        The kernel, which both Python and other kernels can call.
    """
    _note_source(function)
    return cast(Kernel, _LazyKernel(function))


def kernel_helper(function: Kernel) -> Kernel:
    """Let kernels call the function. A helper compiles much faster than a separate kernel."""
    return _add_helper(function)


def nonallocating_helper(function: Kernel) -> Kernel:
    """Let kernels call a function that neither creates nor returns an array.

    Such a helper needs no reference counting, which can take many times as long as its own work.
    `register_jitable` documents the option, and numba raises an error for one that it does not know.
    """
    return _add_helper(function, _nrt=False)


def uncached(kernel: Kernel) -> Kernel:
    """Return a version of the kernel without a disk cache, for calls that pass it a user's function.

    It compiles once for each such function. No other process could use that machine code.
    """
    return cast(Kernel, _in_memory(kernel))


@functools.cache
def _in_memory(kernel: Any) -> Any:
    return _njit(inspect.unwrap(kernel), cache=False)


class _LazyKernel:
    """A function whose numba dispatcher is made when Python or another kernel first needs it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._function = function

    @functools.cached_property
    def dispatcher(self) -> Any:
        function = self._function
        # If the source has changed since the import, the old code must not be cached as the new.
        if any(_modified_ns(file) != noted for file, noted in _MODIFIED_AT_IMPORT.items()):
            return _njit(function, cache=False)
        try:
            function.__qualname__ += "_" + _dependency_digest(sys.modules[function.__module__])
            return _njit(function, cache=True)
        except (OSError, RuntimeError):
            # There is no source to read, or no folder to write to. Each process then compiles afresh.
            return _njit(function, cache=False)

    @property
    def _numba_type_(self) -> Any:
        """Numba asks a global for this attribute when it compiles a call to it."""
        return self.dispatcher._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)

    def __reduce__(self) -> str:
        """Pickle it by name, as a function is."""
        return self._function.__name__


def _add_helper(function: Kernel, **numba_options: Any) -> Kernel:
    """Record a helper, which `_njit` registers with numba before the next kernel is made."""
    _note_source(function)
    _HELPERS.add(function)
    _UNREGISTERED.append((function, numba_options))
    return function


def _note_source(function: Callable[..., Any]) -> None:
    file = function.__code__.co_filename
    _MODIFIED_AT_IMPORT[file] = _modified_ns(file)


def _modified_ns(file: str) -> int | None:
    path = Path(file)
    return path.stat().st_mtime_ns if path.is_file() else None


def _njit(function: Callable[..., Any], *, cache: bool) -> Any:
    """Return numba's dispatcher for a function, after telling numba of all helpers so far."""
    import numba

    _announce_compilations()
    while _UNREGISTERED:
        helper, options = _UNREGISTERED.pop()
        numba.extending.register_jitable(error_model="numpy", **options)(helper)
    return numba.njit(cache=cache, error_model="numpy")(function)


def _dependency_digest(module: ModuleType) -> str:
    """Return a digest of all that a module's kernels can depend on, apart from the module's source.

    That is the values of its constants, the source and constants of each module from which it takes
    compilable code, directly or not, and this module, which holds the compiler's options.
    """
    modules, digest = [module, sys.modules[__name__]], hashlib.sha256()
    for current in modules:  # The list grows as dependencies are found.
        if current is not module:
            digest.update(inspect.getsource(current).encode())
        for name, value in vars(current).items():
            if name.startswith("__"):
                continue
            for text in _constant_texts(value):
                digest.update(f"{name}={text};".encode())
            if (origin := _origin_of_code(value, module)) and origin not in modules:
                modules.append(origin)
    return digest.hexdigest()[:12]


def _constant_texts(value: object) -> Iterator[str]:
    """Yield the exact content of a value that numba compiles in as a constant, and nothing for others."""
    if isinstance(value, tuple):
        for item in value:
            yield from _constant_texts(item)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype!r}{value.tolist()}"
    elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | None):
        yield repr(value)


def _origin_of_code(value: Any, user: ModuleType) -> ModuleType | None:
    """Return the module that defines a global, if a kernel of `user` could take code from it."""
    if isinstance(value, _LazyKernel) or (inspect.isfunction(value) and value in _HELPERS):
        return sys.modules[value.__module__]
    if inspect.ismodule(value):
        origin = value.__name__
    elif inspect.isclass(value) and issubclass(value, tuple | enum.Enum):
        origin = value.__module__
    else:
        return None
    is_same_package = origin.partition(".")[0] == user.__name__.partition(".")[0]
    return sys.modules[origin] if is_same_package else None


@functools.cache
def _announce_compilations() -> None:
    """Log once why the program pauses to compile. Loading a cached kernel is silent."""
    from numba.core import event

    class Notice(event.Listener):  # type: ignore[misc]
        logged = False

        def on_start(self, compilation: Any) -> None:
            dispatcher = compilation.data["dispatcher"]
            module = dispatcher.py_func.__module__ or ""
            if not self.logged and module.startswith("flexagg.") and dispatcher.stats.cache_path:
                self.logged = True
                logging.getLogger(__name__).info("Compiling kernels; later runs reuse them.")

        def on_end(self, compilation: Any) -> None:
            """Do nothing. Numba requires a listener to have this method."""

    event.register("numba:compile", Notice())
