"""The pieces that pictures are made of. Matplotlib is slow to import, so each imports it when it is called."""

import math
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sse_dask.errors import InputError
from sse_dask.paths import PathName, local_path, write_output
from sse_dask.plotting.labels import literal, wrapped
from sse_dask.plotting.scales import Scale, is_numeric, value_texts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import Locator

MOST_LABELLED = 7  # sampled values along a side of a map that get a label each
LEAST_LABEL_GAP = 0.13  # between two of them, as a share of the side
MOST_DOTTED = 40  # sampled values along a side. More dots would hide the colours


def axis_label(variable: xr.DataArray) -> str:
    """Return the axis label of a variable or a coordinate.

    Parameters
    ----------
    variable : xarray.DataArray
        The variable, whose attributes ``long_name`` and ``units`` are read. Without a long name, its name is used.

    Returns
    -------
    str
        The long name, with the unit in brackets if there is one, after :func:`typeset`.

    Examples
    --------
    >>> import xarray as xr
    >>> axis_label(xr.DataArray([1, 2], attrs={"long_name": "sweep velocity v", "units": "energy^2"}))
    'sweep velocity v [energy²]'
    """
    name, units = variable.attrs.get("long_name", variable.name), variable.attrs.get("units", "1")
    return typeset(str(name) if units == "1" else f"{name} [{units}]")


def typeset(text: str) -> str:
    """Return a text with its symbols written as Matplotlib's formulas.

    Parameters
    ----------
    text : str
        Plain text, such as the long name of a variable.

    Returns
    -------
    str
        The text with ω_c, v_s and K_r as formulas with a subscript, and with ² in place of ^2.

    Examples
    --------
    >>> typeset("K_r^2")
    '$K_r$²'
    """
    for plain, mathematical in {"ω_c": r"$\omega_c$", "v_s": "$v_s$", "K_r": "$K_r$", "^2": "²"}.items():
        text = text.replace(plain, mathematical)
    return text


def panels(count: int, columns: int = 3, size: tuple[float, float] = (4.4, 3.4)) -> tuple["Figure", list["Axes"]]:
    """Create a figure with a grid of empty panels.

    The figure is not registered with pyplot, so it needs no display and no closing.

    Parameters
    ----------
    count : int
        The number of panels.
    columns : int, optional
        The largest number of panels in a row.
    size : (float, float), optional
        The width and the height of each panel, in inches.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure, which a notebook shows as a picture.
    axes : list of matplotlib.axes.Axes
        The panels, row by row.

    Examples
    --------
    >>> figure, axes = panels(5, columns=3)
    >>> len(axes), axes[0].get_gridspec().get_geometry()
    (5, (2, 3))
    """
    from sse_dask.plotting.figure import NotebookFigure

    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = NotebookFigure(figsize=(size[0] * columns + 0.8, size[1] * rows + 0.4), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def colours(count: int) -> list:
    """Return colours from dark to light, for curves that have an order.

    Parameters
    ----------
    count : int
        The number of colours.

    Returns
    -------
    list of numpy.ndarray
        RGBA colours, evenly spaced along the colour map viridis without its lightest end.

    Examples
    --------
    >>> dark, light = colours(2)
    >>> dark.round(2).tolist()
    [0.27, 0.0, 0.33, 1.0]
    """
    from matplotlib import colormaps

    return list(colormaps["viridis"](np.linspace(0, 0.88, count)))


def draw_curve(axes: "Axes", x: ArrayLike, y: ArrayLike, bar: ArrayLike, good: ArrayLike, **style: Any) -> None:
    """Draw a curve in its error band where it is trusted, and as a dotted line elsewhere.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        The panel to draw in. The dotted part does not set its vertical range.
    x, y : array_like
        The points of the curve, in one dimension.
    bar : array_like
        The error of each point, as from :func:`error_bar`. The band is y ± bar.
    good : array_like of bool
        Whether each point is trusted, as from :func:`trusted`.
    **style
        Keywords for Matplotlib's ``plot``, such as ``color`` and ``label``.

    Examples
    --------
    >>> figure, (axes,) = panels(1)
    >>> draw_curve(axes, [0, 1, 2], [1.0, 0.5, 9.0], [0.1, 0.1, 5.0], [True, True, False])
    >>> [line.get_linestyle() for line in axes.lines]
    ['-', ':']
    """
    from matplotlib.lines import Line2D

    x, y, bar, good = np.asarray(x), np.asarray(y), np.asarray(bar), np.asarray(good)
    style.setdefault("linewidth", 1.3)
    (line,) = axes.plot(x, np.where(good, y, np.nan), **style)
    axes.fill_between(x, y - bar, y + bar, where=good, color=line.get_color(), alpha=0.25, linewidth=0)
    if good.sum() == 1:  # a line through one point is invisible
        axes.errorbar(x[good], y[good], bar[good], marker="o", markersize=4, color=line.get_color())
    axes.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)
    if not good.all():
        reach = 1e3 * max(np.abs(y[good]).max(initial=0), 1)  # wild values would overflow the renderer
        doubtful = np.where(~good | np.r_[~good[1:], False], np.clip(y, -reach, reach), np.nan)
        axes.add_artist(Line2D(x, doubtful, color=line.get_color(), linestyle=":", linewidth=0.9)).set_in_layout(False)


def draw_points(
    axes: "Axes", x: ArrayLike, y: np.ndarray, bar: np.ndarray, good: np.ndarray, hollow: np.ndarray, **style: Any
) -> None:
    """Draw markers with error bars where ``good`` is true. Elsewhere a cross on the x axis stands for the value."""
    x = np.asarray(x)
    usual: dict[str, Any] = {"marker": "o", "markersize": 4, "linewidth": 1.3}
    (line,) = axes.plot(x, np.where(good, y, np.nan), **(usual | style))
    marks: dict[str, Any] = {"color": line.get_color(), "linestyle": "none"}
    has_bar = good & np.isfinite(y + bar)
    axes.vlines(x[has_bar], (y - bar)[has_bar], (y + bar)[has_bar], color=line.get_color(), linewidth=1)
    if (hollow & good).any():
        axes.plot(x[hollow & good], y[hollow & good], marker="o", markersize=5, markerfacecolor="white", **marks)
    if not good.all():
        marks |= {"transform": axes.get_xaxis_transform(), "clip_on": False, "zorder": 4}
        axes.plot(x[~good], np.zeros((~good).sum()), marker="x", markersize=8, markeredgewidth=2, **marks)


def _map_side(axes: "Axes", side: Literal["x", "y"], values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Set the scale and the ticks of one side, and return where its values and the edges of its cells lie.

    Cells meet half way between two values, and the outer ones end at their own value.
    """
    axis = axes.xaxis if side == "x" else axes.yaxis
    if not is_numeric(values) or len(values) == 1:
        places = values.astype(float) if is_numeric(values) else np.arange(len(values), dtype=float)
        axis.set_ticks(places, [wrapped(literal(text), 16) for text in value_texts(values)])
        half_width = 0.5 if len(values) > 1 or places[0] == 0 else abs(places[0]) / 100
        return places, np.r_[places - half_width, places[-1] + half_width]
    Scale.of(values).apply(axes, side)
    to_page = axis.get_transform()
    on_page = to_page.transform(values.astype(float))
    between = to_page.inverted().transform((on_page[1:] + on_page[:-1]) / 2)
    if len(values) <= MOST_LABELLED and np.diff(on_page).min() >= LEAST_LABEL_GAP * np.ptp(on_page):
        axis.set_ticks(values, value_texts(values, 3))
    axis.set_minor_locator(_sample_locator(values))
    return values, np.r_[values[0], between, values[-1]]


def _sample_locator(values: np.ndarray) -> "Locator":
    from matplotlib.ticker import FixedLocator

    return FixedLocator(values.tolist(), nbins=FixedLocator.MAXTICKS // 2)


def draw_map(axes: "Axes", value: xr.DataArray, doubtful: xr.DataArray, label: str, **style: Any) -> None:
    """Draw a variable in colour over its two dimensions, with a colour bar.

    The map ends at the outermost sampled values. Each sampled point has a dot, unless a side has more than 40 values.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        The panel to draw in.
    value : xarray.DataArray
        The values. The first dimension lies along x, and the second along y.
    doubtful : xarray.DataArray of bool
        The points to mark with a red cross, over the same two dimensions.
    label : str
        The label of the colour bar.
    **style
        Keywords for Matplotlib's ``pcolormesh``, such as ``cmap``.

    Examples
    --------
    >>> import xarray as xr
    >>> value = xr.DataArray([[0.9, 0.7], [0.6, 0.2]], coords={"alpha": [0.1, 0.2], "K": [0.0, 1.0]})
    >>> figure, (axes,) = panels(1)
    >>> draw_map(axes, value, value < 0.5, "population")
    >>> axes.get_xlabel(), axes.get_ylabel()
    ('alpha', 'K')
    """
    across, up = value.dims
    ordered = [dim for dim in value.dims if is_numeric(value[dim].values)]
    value, doubtful = value.sortby(ordered), doubtful.transpose(across, up).sortby(ordered)
    x, x_edges = _map_side(axes, "x", value[across].values)
    y, y_edges = _map_side(axes, "y", value[up].values)
    mesh = axes.pcolormesh(x_edges, y_edges, value.values.T, **style)
    axes.figure.colorbar(mesh, ax=axes, label=label)
    i, j = np.nonzero(doubtful.values)
    axes.plot(x[i], y[j], "x", color="red", markersize=5, clip_on=False, zorder=4, in_layout=False)
    if max(value.shape) <= MOST_DOTTED:
        dots: dict[str, Any] = {"s": 5, "facecolors": "white", "edgecolors": "black", "linewidths": 0.3}
        axes.scatter(*np.meshgrid(x, y), clip_on=False, zorder=3, **dots)
    axes.set(xlim=x_edges[[0, -1]], ylim=y_edges[[0, -1]])
    axes.set(xlabel=wrapped(axis_label(value[across])), ylabel=wrapped(axis_label(value[up])))


def save(figure: "Figure", path: PathName) -> None:
    """Write a figure to a file. If that fails, no half-written file is left.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
        The figure.
    path : str or path
        The file, whose ending gives the format: .png, .pdf, .svg, .jpg or .eps.

    Raises
    ------
    InputError
        If the name of the file has another ending, or the file cannot be written.

    Examples
    --------
    >>> import os, tempfile
    >>> figure, _ = panels(1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(figure, f"{folder}/empty.png")
    ...     os.listdir(folder)
    ['empty.png']
    """
    output = local_path(path, "The output")
    suffix = output.suffix.lower()
    if suffix not in (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps"):
        raise InputError(f"The output is {path}, but its name must end in .png, .pdf, .svg, .jpg or .eps.")
    write_output(output, lambda file: figure.savefig(file, format=suffix[1:], dpi=150))
