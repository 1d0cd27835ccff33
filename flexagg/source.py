"""A digest of flexagg's own source, which tells two copies apart where their version cannot."""

import functools
import hashlib
from pathlib import Path


def text_digest(path: Path) -> str:
    """Return a digest of a text file that is the same for Unix and Windows line endings."""
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


@functools.cache
def source_digest() -> str:
    """Return a digest of the package's modules, which does not depend on where they are installed.

    It is computed once, since a process keeps running the code that it has imported.
    """
    root = Path(__file__).parent
    modules = {path.relative_to(root).with_suffix("").parts: path for path in root.rglob("*.py")}
    lines = sorted(
        f"{'.'.join(names)} {text_digest(path)}"
        for names, path in modules.items()
        if all(name.isidentifier() for name in names)  # An editor's backup is no module.
    )
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()
