"""From a recording made in the scanner to clean EEG.

Read ``steps.py`` first: it has the order of the steps, and every decision about the data.
``scanner.py`` has the estimator that turns settings into those steps, ``functions.py`` its one-line
forms, ``cleaning.py`` the result, and ``methods.py`` the names of the methods.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
