"""What a result was made with: versions, and digests of the code and of the inputs."""

import hashlib
import platform
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

import numpy as np

from flexagg.formats.tariffs.stored import tariff_record
from flexagg.model.tariff import Tariff
from flexagg.source import source_digest, text_digest
from flexagg.strategies.registry import Strategy
from flexagg.version import __version__

_LIBRARIES = ("numpy", "pandas", "scipy", "numba", "matplotlib")


def versions() -> dict[str, str]:
    """Return the versions of flexagg, Python and the libraries that shape a result."""
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"flexagg": __version__, "python": platform.python_version(), **libraries}


def code_digest(strategies: Iterable[Strategy]) -> str:
    """Return a digest of flexagg's source, and of the files that registered these strategies."""
    plugins = filter(Path.is_file, (Path(strategy.source_file) for strategy in strategies))
    digests = [source_digest(), *map(text_digest, plugins)]
    return hashlib.sha256("".join(digests).encode()).hexdigest()


def arrays_digest(*holders: object) -> str:
    """Return a digest of the numbers that these objects hold in arrays, or as tariffs."""
    digest = hashlib.sha256()
    for tariff in (holder for holder in holders if isinstance(holder, Tariff)):
        digest.update(repr(tariff_record(tariff)).encode())
    for values in (value for holder in holders for value in vars(holder).values()):
        if isinstance(values, np.ndarray) and values.dtype != object:
            digest.update(values.tobytes())
    return digest.hexdigest()
