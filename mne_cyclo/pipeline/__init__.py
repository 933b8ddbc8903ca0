"""From a recording made in the scanner to clean EEG.

Read ``steps.py`` first: it has the order of the steps, and every decision. ``scanner.py`` has the
estimator that runs them, ``cleaning.py`` their result, and ``methods.py`` the methods' names.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
