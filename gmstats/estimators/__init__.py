"""Estimators for scikit-learn: thin classes over gmstats' functions.

After ``fit``, an estimator's ``model_`` is the gmstats result.
"""

from importlib.util import find_spec

if find_spec("sklearn") is None:
    raise ImportError(
        "gmstats.estimators needs scikit-learn. Install it, or gmstats with its `sklearn` extra."
    )

from gmstats.estimators.classifier import CRFClassifier
from gmstats.estimators.crf import CRF
from gmstats.estimators.graphical_lasso import GraphicalLasso
from gmstats.estimators.graphical_lasso_cv import GraphicalLassoCV

__all__ = ["CRF", "CRFClassifier", "GraphicalLasso", "GraphicalLassoCV"]
