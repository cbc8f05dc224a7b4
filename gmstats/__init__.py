"""Sparse Gaussian, Ising and mixed networks, and conditional random fields.

The names in ``__all__`` are the public interface; the subpackages are private.
"""

from gmstats import datasets, metrics, simulate
from gmstats.core.selection_record import Selection
from gmstats.crf.anova import anova
from gmstats.crf.fit import fit_crf
from gmstats.crf.maxent import MaxEntModel, fit_maxent
from gmstats.crf.model import CRFModel
from gmstats.crf.solvers.bound import partition_bound
from gmstats.gaussian.fit import fit_glasso
from gmstats.gaussian.inference.edge_tests import edge_tests
from gmstats.gaussian.model import GaussianModel
from gmstats.gaussian.screening.screen import Screening, screen
from gmstats.ising.fit import fit_elasso, fit_ising
from gmstats.ising.model import IsingModel
from gmstats.mixed.fit import fit_mixed
from gmstats.mixed.model import MixedModel
from gmstats.network.plotting.several import layout, plot_networks
from gmstats.paths.path import Path
from gmstats.report.summary import Summary
from gmstats.resampling.bootstrap import bootstrap
from gmstats.resampling.bootstrap_result import Bootstrap
from gmstats.resampling.comparison.compare import compare
from gmstats.resampling.comparison.result import Comparison
from gmstats.storage import load
from gmstats.support.errors import ConvergenceWarning, DataWarning, InputError

__version__ = "0.1.0"

__all__ = [
    "Bootstrap",
    "CRFModel",
    "Comparison",
    "ConvergenceWarning",
    "DataWarning",
    "GaussianModel",
    "InputError",
    "IsingModel",
    "MaxEntModel",
    "MixedModel",
    "Path",
    "Screening",
    "Selection",
    "Summary",
    "anova",
    "bootstrap",
    "compare",
    "datasets",
    "edge_tests",
    "fit_crf",
    "fit_elasso",
    "fit_glasso",
    "fit_ising",
    "fit_maxent",
    "fit_mixed",
    "layout",
    "load",
    "metrics",
    "partition_bound",
    "plot_networks",
    "screen",
    "simulate",
]
