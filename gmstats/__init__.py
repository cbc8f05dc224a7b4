from gmstats import datasets
from gmstats.core.errors import *
from gmstats.gaussian.fit import fit_glasso
from gmstats.gaussian.model import GaussianModel
from gmstats.gaussian.screen import screen
from gmstats.selection.bootstrap import bootstrap
from gmstats.ising.fit import fit_ising, fit_elasso
from gmstats.ising.model import IsingModel
