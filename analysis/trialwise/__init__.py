"""Single-trial M/EEG analyses. The public names are listed in ``__init__.pyi`` and load on first use."""

from importlib.metadata import version

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = version("trialwise")
