"""Compile a user's score, so that the processing kernel can call it."""

import inspect
import re
from typing import cast

import numba

from flexagg.errors import InputError
from flexagg.strategies.paper.process import Score

_PROFILE = numba.types.Array(numba.float64, 1, "C", readonly=True)
_SIGNATURE = numba.float64(_PROFILE, _PROFILE, numba.float64)
_ALLOWED = (
    "A score is a function (candidate_kw, current_kw, target_kw) of two read-only arrays and a "
    "number, and returns a number on every path. It may use arithmetic, loops, `math`, the NumPy "
    "functions that numba supports, constants, and helpers marked @numba.njit."
)


def compiled_score(score: Score) -> Score:
    """Compile the score now, or raise an `InputError` that says why that cannot be done.

    An index out of range raises an error in it. Numba pickles the result with an identifier, so a
    worker process compiles it once, however many tasks bring it along.
    """
    function = getattr(score, "py_func", score)
    if not inspect.isfunction(function):
        raise InputError(f"The score {score!r} is not a plain function. {_ALLOWED}")
    refusal = f"The score {function.__name__} cannot be compiled"
    if (arguments := len(inspect.signature(function).parameters)) != 3:
        raise InputError(f"{refusal}: it must take 3 arguments, not {arguments}. {_ALLOWED}")
    try:
        kernel = numba.njit(_SIGNATURE, error_model="numpy", boundscheck=True)(function)
    except Exception as error:  # Numba's refusals have no common base class.
        raise InputError(f"{refusal}: {_cause(error)}. {_ALLOWED}") from error
    return cast(Score, kernel)


def _cause(error: Exception) -> str:
    """Cut numba's long report down to its cause, and the line that it points to."""
    report = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [line.strip() for line in report.splitlines()]
    lines = [line for line in lines if line and not line.startswith("Failed in")]
    cause = lines[0] if lines else type(error).__name__
    if cause.endswith(":") and len(lines) > 1:
        cause = f"no support for {lines[1].removeprefix('>>> ')}"
    if returned := re.match(r"No conversion from (.*) to float64 for", cause):
        cause = f"it can return {returned[1]}, which is not a number"
    place = re.search(r'File "[^"]*", line (\d+)', report)
    return cause.rstrip(".") + (f" (line {place[1]})" if place else "")
