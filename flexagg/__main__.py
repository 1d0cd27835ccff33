"""The program `flexagg`, which `python -m flexagg` starts too."""

import atexit
import gc
import os

from flexagg.cli.main import main


def run() -> None:
    """Tune the process, which a library must not do, and run the command line."""
    # Our matrices are small, so further BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Arrow then reuses the memory that NumPy has freed, and does not keep a pool beside it.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # Pydantic would search every installed package for plugins.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    # The libraries make a million objects that live to the end. Searching those for cycles, during
    # the imports and again at the exit, would take a fifth of a short command's time.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    main(prog_name="flexagg")


if __name__ == "__main__":
    run()
