"""The options of a network's plot, and their checks."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from gmstats.inputs.containers import as_pandas
from gmstats.inputs.labels import positions_of
from gmstats.network.groups import Groups, GroupsLike, one_for_each
from gmstats.network.measures.centrality import Measure
from gmstats.support import arguments
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, plural, quote, unknown

PlotKind: TypeAlias = Literal["network", "heatmap", "centrality"]
LayoutName: TypeAlias = Literal["spring", "circle"]
LayoutLike: TypeAlias = (
    LayoutName | pd.DataFrame | Mapping[Any, Any] | Sequence[Sequence[float]] | Array
)
LabelsLike: TypeAlias = bool | Mapping[Any, str] | pd.Series | Sequence[str] | Array
Colour: TypeAlias = str | tuple[float, float, float] | tuple[float, float, float, float]
ColoursLike: TypeAlias = Colour | Mapping[Any, Colour] | Sequence[Colour]
RingsLike: TypeAlias = Mapping[Any, float] | pd.Series | Sequence[float] | Array
MeasuresLike: TypeAlias = Measure | Iterable[Measure]

# These options would do nothing in any other kind of plot, so there they are refused.
_KINDS_OF_OPTION = {
    "colors": ["network"],
    "rings": ["network"],
    "maximum": ["network", "heatmap"],
    "measures": ["centrality"],
}
_ROUNDING = 1e-9  # a share may pass 1 by this much


@dataclass(frozen=True, kw_only=True)
class PlotOptions:
    """The keywords of `Network.plot`, as the user gave them."""

    groups: GroupsLike | None
    layout: LayoutLike | None
    minimum: float
    nodes: Iterable[Hashable] | None
    isolates: bool | None
    maximum: float | None
    labels: LabelsLike | None
    colors: ColoursLike | None
    rings: Any
    measures: MeasuresLike | None


def read_kind(kind: str, options: PlotOptions) -> str:
    kind = arguments.option("kind", kind, get_args(PlotKind))
    for name, kinds in _KINDS_OF_OPTION.items():
        if getattr(options, name) is not None and kind not in kinds:
            wanted = " or ".join(map(quote, kinds))
            raise InputError(f"{name}= applies only to a plot of kind {wanted}, not {quote(kind)}.")
    return kind


def read_nodes(nodes: Iterable[Hashable] | None, names: pd.Index) -> Array:
    """Return the positions of the variables to draw, each once and in the order given."""
    if nodes is None:
        return np.arange(len(names))
    nodes = as_pandas(nodes)
    chosen = list(nodes) if pd.api.types.is_list_like(nodes) else [nodes]
    is_mask = len(chosen) == len(names) and all(map(pd.api.types.is_bool, chosen))
    if is_mask:
        positions = np.flatnonzero(one_for_each(nodes, names, "nodes", "True or False"))
    else:
        positions = pd.unique(positions_of(chosen, names, "variable in nodes:"))
    if not len(positions):
        raise InputError("nodes names no variable. Leave it out to draw them all.")
    return positions


def read_labels(labels: LabelsLike | None, names: pd.Index) -> pd.DataFrame:
    """Return each variable's `label`, and whether it was asked for by name (`is_wanted`)."""
    texts = [str(name) for name in names]
    if labels is None or isinstance(labels, bool | np.bool_):
        is_hidden = labels is not None and not labels
        return pd.DataFrame(
            {"label": [""] * len(names) if is_hidden else texts, "is_wanted": bool(labels)}
        )
    given = one_for_each(labels, names, "labels", "a text")
    is_given = ~pd.Series(given, dtype=object).isna().to_numpy()
    for position in np.flatnonzero(is_given):
        texts[position] = str(given[position])
    return pd.DataFrame({"label": texts, "is_wanted": is_given})


def read_colours(colours: ColoursLike | None, groups: Groups) -> dict[int, str]:
    """Return the colours that were chosen, by the code of the group."""
    from matplotlib.colors import is_color_like, to_hex

    colours = as_pandas(colours)
    n_groups = len(groups.labels)
    chosen: dict[int, Any]
    if colours is None:
        return {}
    if isinstance(colours, str) or (isinstance(colours, tuple) and is_color_like(colours)):
        chosen = dict.fromkeys(range(-1, n_groups), colours)
    elif not n_groups:
        raise InputError("colors gives each group its colour, so it needs groups=.")
    elif isinstance(colours, Mapping | pd.Series):
        by_group = dict(colours.items())
        strangers = [group for group in by_group if group not in groups.labels]
        # Colours for further groups are fine, unless one of those may be a misspelt group.
        if strangers and len(by_group) - len(strangers) < n_groups:
            raise unknown("group in colors:", strangers[0], groups.labels)
        chosen = {
            code: by_group[group] for code, group in enumerate(groups.labels) if group in by_group
        }
    elif pd.api.types.is_list_like(colours) and len(colours) >= n_groups:
        chosen = dict(zip(range(n_groups), colours))
    else:
        raise InputError(f"colors must give a colour for each of {plural(n_groups, 'group')}.")
    for colour in chosen.values():
        if not is_color_like(colour):
            raise InputError(
                f"colors holds {quote(colour)}, which is no colour. Use a name such as 'gold', or "
                "a code such as '#66C5AB'."
            )
    return {code: to_hex(colour) for code, colour in chosen.items()}


def read_rings(rings: RingsLike | None, names: pd.Index) -> Array:
    """Return each variable's share, or NaN for no ring."""
    if rings is None:
        return np.full(len(names), np.nan)
    given = pd.Series(one_for_each(rings, names, "rings", "a share"), dtype=object)
    try:
        shares = given.where(given.notna(), np.nan).to_numpy(float)
    except (TypeError, ValueError):
        raise InputError("rings must hold numbers: a share from 0 to 1 for each node.") from None
    if (is_too_large := shares > 1 + _ROUNDING).any():
        raise InputError(
            f"rings must be shares of at most 1, unlike those of {listing(names[is_too_large])}. "
            "Divide percentages by 100."
        )
    # Predictability is below 0 where a prediction is worse than none, which is an empty ring.
    return np.clip(shares, 0, 1)


def read_places(layout: Any, names: pd.Index, drawn: Array) -> Array:
    """Return the x and y of the drawn variables. A layout by name may leave out the others."""
    if isinstance(layout, pd.DataFrame):
        if {"x", "y"} <= set(layout.columns):
            layout = layout[["x", "y"]]
        layout = dict(zip(layout.index, layout.to_numpy()))
    if isinstance(layout, Mapping):
        if absent := [name for name in names[drawn] if name not in layout]:
            raise InputError(f"layout has no position for {listing(absent)}.")
        return _as_places([layout[name] for name in names[drawn]], len(drawn))
    return _as_places(layout, len(names))[drawn]


def _as_places(rows: Any, n_rows: int) -> Array:
    try:
        places = np.array(rows, dtype=float)
    except (TypeError, ValueError):
        places = np.array([])
    if places.shape != (n_rows, 2) or not np.isfinite(places).all():
        raise InputError("layout must give each variable two finite coordinates.")
    return places
