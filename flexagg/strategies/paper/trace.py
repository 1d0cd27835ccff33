"""Trace a heuristic's run, to record how far each offer came towards an order."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from enum import IntEnum

import numpy as np

from flexagg.model.arrays import Ints
from flexagg.model.offers import Offers
from flexagg.strategies.paper.pool import Aggregate, Pool, Start


class Stage(IntEnum):
    """The stages that an offer can reach in a phase, in ascending order of progress."""

    NOT_ADMITTED = 0
    NO_ALIGNMENT = 1
    REFUSED = 2
    NEVER_FLAT = 3
    AFTER_LAST_FLAT = 4
    MEMBER = 5


class Trace:
    """The record of one run. Its arrays have an entry for each of `pool.offers`."""

    def __init__(self, offers: Offers, pool: Pool) -> None:
        self.offers = offers
        """The offers that the heuristic was given."""
        self.pool = pool
        self.stages: Ints = np.zeros(len(pool.offers), dtype=np.int64)
        """The furthest `Stage` that each offer reached in any phase."""

    def add_phase(self, start: Start, aggregate: Aggregate) -> None:
        """Record the stage that the first offer and each candidate reached."""
        reached = np.zeros_like(self.stages)
        reached[start.candidates] = np.where(aggregate.aligned, Stage.REFUSED, Stage.NO_ALIGNMENT)
        reached[aggregate.dropped] = Stage.AFTER_LAST_FLAT if aggregate.lots else Stage.NEVER_FLAT
        reached[aggregate.members] = Stage.MEMBER
        np.maximum(self.stages, reached, out=self.stages)


_TRACES: ContextVar[list[Trace] | None] = ContextVar("traces", default=None)


@contextlib.contextmanager
def tracing() -> Iterator[list[Trace]]:
    """Collect a trace of each heuristic that runs in the block, even inside a plugin."""
    traces: list[Trace] = []
    token = _TRACES.set(traces)
    try:
        yield traces
    finally:
        _TRACES.reset(token)


def begin_trace(offers: Offers, pool: Pool) -> Trace | None:
    """Return a new trace for this run, or `None` outside a `tracing` block."""
    traces = _TRACES.get()
    if traces is None:
        return None
    traces.append(Trace(offers, pool))
    return traces[-1]
