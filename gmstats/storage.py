"""Opens what `save` wrote."""

import os
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from gmstats.core import archive
from gmstats.core.checks import Damaged, expect
from gmstats.core.model import FAMILIES, unpack
from gmstats.paths.path import Path
from gmstats.resampling.bootstrap_result import Bootstrap
from gmstats.resampling.comparison.result import Comparison
from gmstats.support import arguments
from gmstats.support.errors import InputError, quote

# Whatever a damaged file may trip, in the zip reader, the JSON reader or the checks.
_SIGNS_OF_DAMAGE = (
    Damaged,
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    AssertionError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def load(
    file: str | os.PathLike[str], *, trust: bool = False, context: Mapping[str, Any] | None = None
) -> Any:
    """Open a saved result. No code from the file is run.

    Parameters
    ----------
    file : str or path
        What ``save`` wrote, with this or any earlier release.
    trust : bool
        Accept a formula with terms outside the list of known transforms. Such a term is Python code
        that ``predict`` will run.
    context : mapping, optional
        The names that the formula was given as ``context=``, which are not saved.

    Returns
    -------
    model, Path, Bootstrap or Comparison
        The result that was saved, without its training rows.

    Examples
    --------
    >>> import tempfile, gmstats as gm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gm.IsingModel([[0, 1], [1, 0]], [0, 0]).save(f"{folder}/pair.gm")
    ...     gm.load(f"{folder}/pair.gm")
    <IsingModel: 1 edge>
    """
    trust = arguments.flag("trust", trust)
    if not isinstance(file, str | os.PathLike) or not isinstance(context, Mapping | None):
        raise InputError("load takes the path of a file, and as context= a mapping of names.")
    with open(os.path.expanduser(file), "rb") as stream:
        try:
            with np.errstate(all="ignore"):
                return _restore(archive.read(stream), trust, dict(context or {}))
        except InputError:
            raise
        except _SIGNS_OF_DAMAGE as error:
            raise InputError(
                f"{quote(os.path.basename(file))} is not a whole gmstats file: it is truncated, "
                f"damaged or another program's ({type(error).__name__}: {str(error)[:100]})."
            ) from error


def _restore(document: dict[str, Any], trust: bool, context: Mapping[str, Any]) -> Any:
    if document["result"] == "bootstrap":
        return Bootstrap._restore(document)
    if document["result"] == "comparison":
        return Comparison._restore(document)
    family = FAMILIES[document["family"]]
    if document["version"] < archive.VERSION:
        family._upgrade(document)
    metadata = family._METADATA.restore(document["layout"], trust, context)
    models = [unpack(family, metadata, state) for state in document["models"]]
    if document["result"] == "model":
        (model,) = models
        return model
    lambdas = np.array([model.lambda_ for model in models])
    stop_reason = document["stop_reason"]
    expect(document["result"] == "path" and isinstance(stop_reason, str | None), "the kind")
    expect(len(models) and np.isfinite(lambdas).all() and (np.diff(lambdas) < 0).all(), "lambdas")
    return Path(models, stop_reason)
