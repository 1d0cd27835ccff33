"""Treat names that differ only in case or spacing as one name."""

import logging
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from flexagg.errors import MAX_FAULTS_SHOWN
from flexagg.model.arrays import Texts

log = logging.getLogger(__name__)


def folded(name: str) -> str:
    """Return the form in which two spellings of one name are equal.

    >>> folded("Depot  Øst") == folded("depotøst")
    True
    """
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def with_one_spelling(names: Texts, kind: str, known: Iterable[str] = ()) -> Texts:
    """Give each name its first spelling among the `known` names, or else among these.

    A warning calls the names that change a `kind`, such as "site".
    """
    codes, distinct = pd.factorize(names)
    spellings: dict[str, str] = {}
    for name in known:
        spellings.setdefault(folded(name), name)
    chosen = np.array([spellings.setdefault(folded(name), name) for name in distinct], dtype=object)
    changed = np.flatnonzero(chosen != distinct)
    if len(changed) == 0:
        return names
    pairs = [f"{distinct[row]!r} is {chosen[row]!r}" for row in changed[:MAX_FAULTS_SHOWN]]
    log.warning(
        "names that differ only in case or spacing are one %s, so %s%s.",
        *(kind, ", ".join(pairs), ", and so on" * (len(changed) > len(pairs))),
    )
    return chosen.take(codes)
