"""The true cycle time, waits and best staffing of U-shaped production lines.

>>> import uline
>>> result = uline.solve(uline.family(4, 3))
>>> round(result.cycle_time, 6), result.accuracy
(6.81321, 'bounded')

``__init__.pyi`` lists the public names. Each is imported on first use, so that importing the package costs nothing.
"""

import lazy_loader

__version__ = "1.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
