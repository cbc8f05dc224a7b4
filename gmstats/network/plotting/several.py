"""The public functions that take several networks."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from gmstats.network.groups import GroupsLike
from gmstats.network.layout import page
from gmstats.network.model import Network
from gmstats.network.plotting import scene
from gmstats.network.plotting.options import (
    ColoursLike,
    LabelsLike,
    LayoutLike,
    MeasuresLike,
    PlotKind,
    PlotOptions,
    RingsLike,
    read_kind,
)
from gmstats.support import arguments
from gmstats.support.errors import InputError, quote, unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def layout(*networks: Network) -> pd.DataFrame:
    """Place the variables of one or several networks so that strongly tied ones lie close.

    For one network these are the places that its ``plot`` uses. They are the same on every call.
    Each connected component is laid out apart, and the components are packed on the page.

    Parameters
    ----------
    *networks : GaussianModel, IsingModel or MixedModel
        Networks over the same variables, whose absolute weights are averaged.

    Returns
    -------
    DataFrame
        The ``x`` and ``y`` of each variable, from -1 to 1, for ``plot(layout=...)``.

    References
    ----------
    Noack, A. (2007). Energy models for graph clustering. Journal of Graph Algorithms and
    Applications 11, 453-480.

    Examples
    --------
    >>> import gmstats as gm
    >>> wine = gm.datasets.load("wine").drop(columns="class")
    >>> sparse, dense = gm.fit_glasso(wine, 0.5), gm.fit_glasso(wine, 0.1)
    >>> places = gm.layout(sparse, dense)
    >>> places.shape
    (13, 2)
    >>> ax = sparse.plot(layout=places)
    """
    _require_networks(networks, "layout takes one or more networks, as in layout(first, second)")
    names = scene.shared_names(networks)
    mean = scene.mean_graph([scene.aligned_graph(network, names) for network in networks])
    return pd.DataFrame(page.spring(mean), index=names, columns=["x", "y"])


def plot_networks(
    networks: Mapping[Any, Network],
    kind: PlotKind = "network",
    *,
    groups: GroupsLike | None = None,
    layout: LayoutLike | None = None,
    minimum: float = 0.0,
    nodes: Iterable[Hashable] | None = None,
    isolates: bool | None = None,
    maximum: float | None = None,
    labels: LabelsLike | None = None,
    colors: ColoursLike | None = None,
    rings: RingsLike | Mapping[Any, RingsLike] | None = None,
    measures: MeasuresLike | None = None,
    ncols: int | None = None,
    figsize: tuple[float, float] | None = None,
) -> Figure:
    """Draw several networks in one figure, with one layout, one scale and one legend.

    Parameters
    ----------
    networks : mapping
        The title of each network, and its model. All must have the same variables.
    kind : {"network", "heatmap", "centrality"}
        The first two give each model a panel. ``"centrality"`` gives each measure a panel, with
        a line for each model, in the measure's raw values.
    groups : mapping, Series or list, optional
        The group of each variable, as in a model's ``plot``.
    layout : {"spring", "circle"}, DataFrame or mapping, optional
        Where the nodes go. The default is :func:`layout` of all the networks.
    minimum : float
        Weaker edges are left out.
    nodes : list, optional
        Draw only these variables.
    isolates : bool, optional
        Whether to draw the variables that have an edge in none of the networks. By default they
        are left out of a network of more than 100.
    maximum : float, optional
        The weight of the widest line. The default is the strongest edge of any network.
    labels : bool, mapping or list, optional
        Texts in place of the variables' names, or whether to name all nodes or none.
    colors : colour, mapping or list, optional
        The colour of each group.
    rings : Series, mapping or list, optional
        A share for each node, or a mapping from each title to the shares of that network.
    measures : str or list of str, optional
        The centralities to draw, as a model's ``centrality`` names them.
    ncols : int, optional
        The number of panels in a row.
    figsize : (float, float), optional
        The width and height in inches.

    Returns
    -------
    matplotlib.figure.Figure
        Its ``axes`` are the panels, in order.

    Examples
    --------
    >>> import gmstats as gm
    >>> wine = gm.datasets.load("wine")
    >>> networks = {
    ...     f"cultivar {name}": gm.fit_glasso(rows.drop(columns="class"), 0.3)
    ...     for name, rows in wine.groupby("class")
    ... }
    >>> len(gm.plot_networks(networks).axes)
    3
    >>> figure = gm.plot_networks(networks, "centrality", measures=["strength", "closeness"])
    >>> [ax.get_title() for ax in figure.axes]
    ['strength', 'closeness']
    """
    from gmstats.report.networks import panels

    usage = "plot_networks takes a mapping of title to network, such as {'men': first}"
    if not isinstance(networks, Mapping):
        raise InputError(f"{usage}, not a {type(networks).__name__}.")
    models = list(networks.values())
    _require_networks(models, usage)
    options = PlotOptions(
        groups=groups,
        layout=layout,
        minimum=minimum,
        nodes=nodes,
        isolates=isolates,
        maximum=maximum,
        labels=labels,
        colors=colors,
        rings=rings,
        measures=measures,
    )
    read_kind(kind, options)
    grid = panels.Grid(
        n_columns=None if ncols is None else arguments.whole("ncols", ncols),
        inches=None if figsize is None else _read_figsize(figsize),
    )
    titles = [str(title) for title in networks]
    if kind == "centrality":
        rows = scene.centrality_rows(models, options)
        return panels.centralities(scene.centrality_tables(models, options), rows, titles, grid)
    drawn = scene.scene(models, kind, options, _rings_of_each(rings, list(networks)))
    draw = panels.diagrams if kind == "network" else panels.heatmaps
    return draw(drawn, titles, grid)


def _require_networks(networks: Iterable[object], usage: str) -> None:
    networks = list(networks)
    if not networks:
        raise InputError(f"{usage}, and none was given.")
    for network in networks:
        if not isinstance(network, Network):
            raise InputError(
                f"{usage}. A {type(network).__name__} is no network; from a path, select() one."
            )


def _read_figsize(figsize: Any) -> tuple[float, float]:
    if not pd.api.types.is_list_like(figsize) or len(figsize) != 2:
        raise InputError(f"figsize must be a width and a height in inches, not {quote(figsize)}.")
    width, height = (arguments.number("figsize", inches, strict=True) for inches in figsize)
    return width, height


def _rings_of_each(rings: Any, titles: list[Hashable]) -> list[RingsLike | None]:
    """Tell shares for each network, by its title, from one set of shares for all."""
    is_by_title = isinstance(rings, pd.DataFrame) or (
        isinstance(rings, Mapping) and any(map(pd.api.types.is_list_like, rings.values()))
    )
    if not is_by_title:
        return [rings] * len(titles)
    for title in rings:
        if title not in titles:
            raise unknown("title in rings:", title, titles)
    return [rings.get(title) for title in titles]
