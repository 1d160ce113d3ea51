"""Smooth optimisation and curve fitting from a formula, on exact derivatives.

>>> import qnsolve
>>> result = qnsolve.fit("y ~ a + b*t", {"t": [0, 1, 2], "y": [1, 3, 5]})
>>> result.status, round(result.variables["b"], 9)
('converged', 2.0)

`Model` compiles and solves a whole model, and `scipy_method` minimises a Python function through SciPy.
"""

from ._model import Model, fit
from ._native import VERSION as _VERSION
from ._native import Error
from ._options import Progress
from ._result import Result
from ._scipy import scipy_method

__all__ = ["Error", "Model", "Progress", "Result", "fit", "scipy_method"]
__version__ = _VERSION
