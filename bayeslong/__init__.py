"""Longevity risk priced with a posterior distribution for every price.

The names in `__all__` are the public interface. `__init__.pyi` lists them, and each is imported
when it is first used.
"""

from importlib.metadata import version

import lazy_loader

from bayeslong.core import caches as _caches

_caches.redirect_unwritable_caches()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = version("bayeslong")
