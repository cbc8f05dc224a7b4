"""The checked arguments of `select`."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from gmstats.selection.folds import Folds, RandomFolds
from gmstats.support import arguments
from gmstats.support.errors import InputError, quote

Criterion: TypeAlias = Literal["ebic", "bic", "aic", "cv", "stars"]


class Varied(NamedTuple):
    """An option of the fit that is chosen together with lambda."""

    name: Literal["tau", "latent"]
    values: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class SelectOptions:
    """How to choose. The fields mean what the arguments of `Path.select` do."""

    criterion: str
    gamma: float
    folds: Folds | None  # None unless the criterion is "cv"
    one_se: bool
    threshold: float
    n_subsamples: int
    varied: Varied | None
    refit: bool
    stepwise: bool
    max_edges: int | None  # of the fit, for the paths of the varied option
    seed: int
    n_jobs: int | None
    progress: bool | None

    def describe(self) -> list[str]:
        """Return the criterion's settings, as phrases for a summary."""
        if self.folds is not None:
            folds = f"{self.folds.n_folds} folds"
            return [folds, "one standard error"] if self.one_se else [folds]
        if self.criterion == "ebic":
            return [f"gamma {self.gamma:g}"]
        if self.criterion == "stars":
            return [f"threshold {self.threshold:g}"]
        return []

    def settings(self) -> dict[str, object]:
        """Return the options that can change the choice, by their public names."""
        settings: dict[str, object] = {"selection": self.criterion}
        if self.criterion == "ebic":
            settings["gamma"] = self.gamma
        if self.folds is not None:
            is_random = isinstance(self.folds, RandomFolds)
            settings["folds"] = self.folds.n_folds if is_random else f"{self.folds.n_folds} given"
            settings["one_se"] = self.one_se
        if self.criterion == "stars":
            settings["threshold"] = self.threshold
            settings["n_subsamples"] = self.n_subsamples
        if self.varied is not None:
            settings[f"{self.varied.name}s"] = list(self.varied.values)
        return settings | {"refit": self.refit, "stepwise": self.stepwise}


def read_varied(taus: Any, latents: Any) -> Varied | None:
    """Check the arguments `taus` and `latents`."""
    if taus is not None and latents is not None:
        raise InputError("Give taus= (Gaussian networks) or latents= (CRFs), not both.")
    if taus is not None:
        values = {arguments.number("tau", tau) for tau in _checked_list("taus", taus)}
        return Varied("tau", tuple(sorted(values)))
    if latents is not None:
        sizes = {arguments.whole("latent", size) for size in _checked_list("latents", latents)}
        return Varied("latent", tuple(sorted(sizes)))
    return None


def _checked_list(name: str, values: Any) -> list[Any]:
    if np.ndim(values) != 1 or not len(values):
        raise InputError(f"{name} must be a non-empty list, not {quote(values)}.")
    return list(values)
