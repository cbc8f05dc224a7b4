"""Warnings about a choice that should not be taken at face value."""

import numpy as np

from gmstats.core.model import Model
from gmstats.core.selection_record import CRITERIA
from gmstats.network.model import Network
from gmstats.selection import criteria
from gmstats.selection.candidates import Candidates
from gmstats.selection.options import SelectOptions

# A default grid steps by under 5%. A step to half the lambda or less passes over many graphs.
_COARSE_STEP = 0.5
# So does a step that admits more edges than this, whatever its length.
_FEW_EDGES = 10


def advise(
    model: Model, candidates: Candidates, best: int, options: SelectOptions, stop_reason: str | None
) -> str | None:
    """Return the one warning that matters most about the final model, or None."""
    name = CRITERIA[options.criterion]
    is_empty = isinstance(model, Network) and not model._fit.size
    if model._fit.n_obs < 2 and (is_empty or options.criterion in criteria.INFORMATION):
        return (
            f"The choice by {name} means little, since weights are frequencies and these "
            f"sum to only {model._fit.n_obs:.3g}. Rescale them to sum to the sample size."
        )
    if options.criterion == "stars":
        instability = candidates.columns["instability"][best]
        if instability > options.threshold:
            return (
                f"No lambda met the threshold of {name}, so the largest was taken, with "
                f"instability {instability:.2g}. Try larger lambdas; or, with few variables, where "
                "one uncertain edge is enough to pass the threshold, 'ebic'."
            )
    if is_empty:
        return f"The network chosen by {name} is empty: {_why_empty(candidates, best, options)}"
    if _borders_on_no_fit(candidates, best, options):
        return (
            f"{name} chose the densest graph that has an unpenalised fit. Near that limit the "
            "likelihood rises without bound, so the graph is probably far too dense. Use 'ebic' "
            "with a larger gamma, or select without refit."
        )
    if options.stepwise:  # The search is not held to the grid.
        return None
    return _about_boundary(candidates, best, name, stop_reason)


def _why_empty(candidates: Candidates, best: int, options: SelectOptions) -> str:
    jump = _coarse_step(candidates, best)
    if options.criterion == "stars":
        return jump or (
            "even its first edges vary too much between subsamples. Try a higher threshold, a "
            "finer grid or, with few variables, 'ebic'."
        )
    if options.criterion in criteria.INFORMATION and _is_wide(candidates.models[best]):
        return (
            "with more variables than rows, information criteria choose too few edges. Use "
            "select('stars') on the sparse end of the path (lambda_min_ratio=0.6, say) or, for a "
            "Gaussian network, choose lambda by the size of its largest component: "
            "gmstats.screen(data).lambda_for(max_size)."
        )
    remedy = "another criterion, or smaller lambdas"
    if options.criterion == "ebic":
        remedy = "a smaller gamma, or 'cv'"
        if not options.refit:
            remedy = "a smaller gamma, refit=True, or 'cv'"
    if jump:
        return f"{jump} Otherwise try {remedy}."
    return f"no edge was strong enough for this much data. Try {remedy}."


def _is_wide(model: Model) -> bool:
    return isinstance(model, Network) and len(model._metadata.non_constant) > model._fit.n_obs


def _coarse_step(candidates: Candidates, best: int) -> str | None:
    """Describe the step from the empty graph to the next, if it passes over the sparse graphs."""
    lambdas = candidates.columns["lambda"]
    sizes = candidates.columns[candidates.models[best]._SIZE]
    denser = [position for position in candidates.path_of(best) if sizes[position]]
    if not denser or denser[0] <= best:
        return None
    first = denser[0]
    is_long = lambdas[first] <= _COARSE_STEP * lambdas[first - 1] and sizes[first] > 1
    if not is_long and sizes[first] <= _FEW_EDGES:
        return None
    return (
        f"the grid is too coarse, and goes from no edge at lambda {lambdas[first - 1]:.3g} to "
        f"{sizes[first]:,} at {lambdas[first]:.3g}. Try more lambdas between those."
    )


def _borders_on_no_fit(candidates: Candidates, best: int, options: SelectOptions) -> bool:
    """Tell whether the criterion was still falling when the graphs ceased to have a refit."""
    if not options.refit or options.criterion not in criteria.INFORMATION:
        return False
    on_path = candidates.path_of(best)
    scores = candidates.columns[options.criterion]
    later = scores[on_path[on_path > best]]
    return bool(np.isnan(later).any() and not (later > scores[best]).any())


def _about_boundary(
    candidates: Candidates, best: int, name: str, stop_reason: str | None
) -> str | None:
    on_path = candidates.path_of(best)
    if len(on_path) == 1:
        return None
    if best == on_path[0]:
        return f"{name} chose the largest lambda, at the end of the grid. Try larger lambdas too."
    if best == on_path[-1] and candidates.columns["lambda"][best] > 0:
        return (
            f"{name} chose the smallest lambda, at the end of the grid; a smaller one may be "
            f"better. {stop_reason or 'Try a smaller lambda_min_ratio, or smaller lambdas.'}"
        )
    return None
