"""The graphical lasso, with the interface of scikit-learn's."""

import sys
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.covariance import EmpiricalCovariance
from sklearn.utils.validation import validate_data

from gmstats.estimators.refusals import refuse_unless_default
from gmstats.gaussian.fit import fit_glasso
from gmstats.gaussian.model import GaussianModel
from gmstats.support import arguments
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing

EPSILON = sys.float_info.epsilon


class GraphicalLassoBase(EmpiricalCovariance):
    """What the two estimators share. `score`, `mahalanobis` and `error_norm` are inherited."""

    tol: float
    max_iter: int
    verbose: bool | int
    assume_centered: bool
    store_precision = True

    def _read(self, X: Any) -> pd.DataFrame:
        refuse_unless_default(self, ["mode", "enet_tol", "eps"])
        values = validate_data(self, X, ensure_min_features=2, ensure_min_samples=2, dtype=float)
        return pd.DataFrame(values, columns=getattr(self, "feature_names_in_", None))

    def _options(self, n_features: int) -> dict[str, Any]:
        """Return the arguments of `fit_glasso` that pose scikit-learn's problem."""
        return {
            "standardize": False,
            "tol": arguments.number("tol", self.tol, strict=True) / n_features,
            "max_iter": self.max_iter,
            "progress": bool(self.verbose),
        }

    def _fit_rows(self, rows: pd.DataFrame, alphas: Any, **options: Any) -> Any:
        options |= self._options(rows.shape[1])
        if arguments.flag("assume_centered", self.assume_centered):
            return fit_glasso(cov=rows.T @ rows / len(rows), n=len(rows), lambdas=alphas, **options)
        if len(constant := rows.columns[np.ptp(rows.to_numpy(), axis=0) == 0]):
            raise InputError(
                f"Feature {listing(constant)} is constant in the rows that are fitted, so its "
                "precision is infinite. Drop it, as with VarianceThreshold."
            )
        return fit_glasso(rows, alphas, **options)

    def _keep(self, model: GaussianModel) -> Self:
        self.model_ = model
        self.location_: Array = model.mean.to_numpy(copy=True)
        self.covariance_: Array = model.covariance.to_numpy(copy=True)
        self.precision_: Array = model.precision.to_numpy(copy=True)
        self.n_iter_ = max(model.n_iter, 1)  # scikit-learn counts a closed form as one step
        p = len(self.location_)
        self.costs_ = [(model.objective + 2 * p * np.log(2 * np.pi), p * model.optimality)]
        return self


class GraphicalLasso(GraphicalLassoBase):
    """Estimate a sparse precision matrix, in place of scikit-learn's ``GraphicalLasso``.

    As there, the penalty applies to the covariance in the data's units, and not to its diagonal.

    Parameters
    ----------
    alpha : float
        The strength of the penalty: ``lambdas`` in :func:`gmstats.fit_glasso`.
    mode : {"cd"}
        Any other value is refused.
    covariance : {"precomputed"}, optional
        Take the argument of ``fit`` as a covariance matrix.
    tol : float
        The duality gap to reach.
    enet_tol : float
        Any value but the default is refused.
    max_iter : int
        The most iterations.
    verbose : bool
        Show a progress bar.
    eps : float
        Any value but the default is refused.
    assume_centered : bool
        Take the mean as zero.

    Attributes
    ----------
    model_ : GaussianModel
        The fit, with its ``summary()``, ``edges()`` and ``plot()``.
    location_, covariance_, precision_ : array
        The mean, and the estimated matrices.
    n_iter_ : int
        The solver's iterations.
    costs_ : list
        One pair: the final objective, with scikit-learn's constant, and duality gap.

    References
    ----------
    Friedman, Hastie and Tibshirani (2008). Sparse inverse covariance estimation with the graphical
    lasso. Biostatistics 9.

    Examples
    --------
    >>> import gmstats as gm
    >>> from gmstats.estimators import GraphicalLasso
    >>> wine = gm.datasets.load("wine").drop(columns="class")
    >>> GraphicalLasso(0.3).fit(wine / wine.std(ddof=0)).model_
    <GaussianModel: 24 edges, lambda 0.3>
    """

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        mode: Literal["cd"] = "cd",
        covariance: Literal["precomputed"] | None = None,
        tol: float = 1e-4,
        enet_tol: float = 1e-4,
        max_iter: int = 100,
        verbose: bool | int = False,
        eps: float = EPSILON,
        assume_centered: bool = False,
    ) -> None:
        self.alpha = alpha
        self.mode = mode
        self.covariance = covariance
        self.tol = tol
        self.enet_tol = enet_tol
        self.max_iter = max_iter
        self.verbose = verbose
        self.eps = eps
        self.assume_centered = assume_centered

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the graphical lasso.

        Parameters
        ----------
        X : array or DataFrame
            One row an observation; with ``covariance="precomputed"``, the covariance matrix.
        y : None
            Not used; pipelines pass it.

        Returns
        -------
        GraphicalLasso
            This estimator.

        Examples
        --------
        >>> from gmstats.estimators import GraphicalLasso
        >>> fitted = GraphicalLasso(0.1, covariance="precomputed").fit([[1, 0.5], [0.5, 1]])
        >>> fitted.covariance_.round(3).tolist()
        [[1.0, 0.4], [0.4, 1.0]]
        """
        table = self._read(X)
        alpha = arguments.number("alpha", self.alpha)
        if self.covariance is None:
            return self._keep(self._fit_rows(table, alpha))
        arguments.option("covariance", self.covariance, ["precomputed"])
        return self._keep(fit_glasso(cov=table, lambdas=alpha, **self._options(table.shape[1])))
