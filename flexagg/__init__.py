"""Turn a fleet of electric vehicles into valid day-ahead orders, and see what that saves.

The public API is listed in `__init__.pyi` and explained in docs/api.md. Each name is imported
on first use, so that the command line starts quickly.
"""

import lazy_loader

from flexagg.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
