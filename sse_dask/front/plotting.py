"""Pictures of results: curves with error bands, and maps over two scanned numbers."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from sse_dask.errors import InputError
from sse_dask.front.export import write_file
from sse_dask.physics.values import choice
from sse_dask.results.dataset import error_bar, running_dimension, trusted
from sse_dask.statistics.verdict import GOOD

if TYPE_CHECKING:  # Matplotlib is slow to import, and most runs draw nothing
    from matplotlib.figure import Figure

MOST_PANELS = 24
MOST_IN_LEGEND = 10


def axis_label(variable: xr.DataArray) -> str:
    name, units = variable.attrs.get("long_name", variable.name), variable.attrs.get("units", "1")
    return typeset(str(name) if units == "1" else f"{name} [{units}]")


def typeset(text: str) -> str:
    for plain, mathematical in {"ω_c": r"$\omega_c$", "v_s": "$v_s$", "K_r": "$K_r$", "^2": "²"}.items():
        text = text.replace(plain, mathematical)
    return text


def panels(count: int, columns: int = 3, size: tuple[float, float] = (4.4, 3.4)) -> tuple["Figure", list]:
    """A figure with ``count`` axes. It is not registered with pyplot, so it needs no display and no closing."""
    from matplotlib.figure import Figure

    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(size[0] * columns + 0.8, size[1] * rows + 0.4), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def colours(count: int) -> list:
    from matplotlib import colormaps

    return list(colormaps["viridis"](np.linspace(0, 0.88, count)))


def draw_curve(axes: Any, x: Any, y: Any, bar: Any, good: Any, **style: Any) -> None:
    """A line in its error band where ``good``, and a dotted line elsewhere, which does not set the axes' range."""
    from matplotlib.lines import Line2D

    x, y, bar, good = map(np.asarray, (x, y, bar, good))
    (line,) = axes.plot(x, np.where(good, y, np.nan), **{"linewidth": 1.3} | style)
    axes.fill_between(x, y - bar, y + bar, where=good, color=line.get_color(), alpha=0.25, linewidth=0)
    if good.sum() == 1:  # a line through one point is invisible
        axes.errorbar(x[good], y[good], bar[good], marker="o", markersize=4, color=line.get_color())
    axes.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)
    if not good.all():
        doubtful = np.where(~good | np.r_[~good[1:], False], np.clip(y, -1e3, 1e3), np.nan)
        axes.add_artist(Line2D(x, doubtful, color=line.get_color(), linestyle=":", linewidth=0.9)).set_in_layout(False)


def draw_map(axes: Any, value: xr.DataArray, doubtful: xr.DataArray, label: str, **style: Any) -> None:
    """Colour over the two dimensions of ``value``, first along x, with a cross on each doubtful cell."""
    across, up = value.dims
    value, doubtful = value.sortby([across, up]), doubtful.transpose(across, up).sortby([across, up])
    mesh = axes.pcolormesh(value[across], value[up], value.values.T, shading="nearest", **style)
    axes.figure.colorbar(mesh, ax=axes, label=label)
    i, j = np.nonzero(doubtful.values)
    axes.plot(value[across].values[i], value[up].values[j], "x", color="red", markersize=5)
    axes.set(xlabel=axis_label(value[across]), ylabel=axis_label(value[up]))


def save(figure: "Figure", path: str | os.PathLike) -> None:
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps"):
        raise InputError(f"The output is {path}, but its name must end in .png, .pdf, .svg, .jpg or .eps.")
    write_file(path, lambda file: figure.savefig(file, dpi=150))


def _series(ds: xr.Dataset, names: Sequence[str]) -> list[tuple[str, xr.DataArray, xr.DataArray]]:
    """The label, values and error bars of each entry of these variables."""
    series = []
    for name in names:
        value, bar, label = ds[name], error_bar(ds, name), axis_label(ds[name])
        inner = next((dim for dim in ("state", "spin") if dim in value.dims), None)
        if inner is None:
            series.append((label, value, bar))
            continue
        for i, entry in enumerate(ds[inner].values):
            if inner == "state" or i == 0 or not value.isel(spin=i, drop=True).equals(value.isel(spin=0, drop=True)):
                title = f"p({entry})" if inner == "state" else label + (f" of spin {entry}" * (ds.sizes[inner] > 1))
                series.append((title, value.isel({inner: i}), bar.isel({inner: i})))
    return series


def _variables(ds: xr.Dataset, asked: Sequence[str] | None, is_map: bool) -> list[str]:
    known = [str(name) for name in ds.data_vars if f"{name}_stderr" in ds and name not in ("rho", "trace")]
    try:
        if asked:
            return [choice(name, among=known) for name in asked]
    except ValueError as error:
        raise InputError(f"The variables to plot are {list(asked or ())}, but each {error}.") from None
    if "szsz" in ds and "spin" in ds.dims:
        return ["p_T_plus", "szsz"] if is_map else ["p_T_plus", "p_T_zero", "p_T_minus", "szsz"]
    if "spin" in ds.dims:
        return ["sz"] if is_map else ["sz", "sx", "sy"]
    return [name for name in known if name != "population"] or ["population"]


def _curves(ds: xr.Dataset, names: Sequence[str]) -> "Figure":
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    series, along, good = _series(ds, names), running_dimension(ds), trusted(ds)
    figure, all_axes = panels(len(series), 2 if len(series) == 4 else 3, (4.4, 2.9))
    scanned = next(iter(ds["status"].dims), None)
    picks = [{}] if scanned is None else [{scanned: i} for i in np.argsort(ds[scanned].values)]
    palette, scale = colours(len(picks)), None
    if len(picks) > MOST_IN_LEGEND:
        scale = ScalarMappable(Normalize(ds[scanned].values.min(), ds[scanned].values.max()), "viridis")
        palette = list(scale.to_rgba(np.sort(ds[scanned].values)))
    for axes, (label, value, bar) in zip(all_axes, series):
        for pick, colour in zip(picks, palette):
            status = ds["status"].isel(pick).item()
            name = (f"{ds[scanned].isel(pick).item():g}" if pick else "") + f" ({status})" * (status not in GOOD)
            draw_curve(axes, ds[along], value.isel(pick), bar.isel(pick), good.isel(pick), color=colour, label=name)
        axes.set(xlabel=axis_label(ds[along]), ylabel=label)
    if scale is not None:
        figure.colorbar(scale, ax=all_axes, label=axis_label(ds[scanned]))
    elif scanned is not None:
        handles = all_axes[0].get_legend_handles_labels()
        figure.legend(*handles, title=axis_label(ds[scanned]), loc="outside right center", frameon=False)
    doubts = sorted(set(map(str, ds["status"].values.ravel())) - set(GOOD))
    note = f". Dotted: not trusted. Status: {', '.join(doubts)}" if doubts else ""
    figure.suptitle(f"Bands: 2 standard errors + step error{note}", fontsize=9)
    return figure


def _maps(ds: xr.Dataset, names: Sequence[str], at: float | None) -> "Figure":
    along = running_dimension(ds)
    ds = ds.isel({along: -1 if at is None else int(np.abs(ds[along].values - at).argmin())})
    others = ds["status"].dims[2:]
    picks = [dict(zip(others, index)) for index in np.ndindex(*(ds.sizes[dim] for dim in others))]
    series = _series(ds, names)
    if 2 * len(series) * len(picks) > MOST_PANELS:
        series = series[:1]
    if 2 * len(series) * len(picks) > MOST_PANELS:
        raise InputError(f"This scan has too many planes to draw. Pick one with --select {others[0]}=VALUE.")
    figure, all_axes = panels(2 * len(series) * len(picks), 2 if len(picks) == 1 else 4)
    good, doubtful, places = trusted(ds), ~ds["status"].isin(GOOD), iter(all_axes)
    for pick in picks:
        for label, value, bar in series:
            for shown, title, cmap in ((value, label, "viridis"), (bar, f"error of {label}", "Greys")):
                draw_map(axes := next(places), shown.where(good).isel(pick), doubtful.isel(pick), title, cmap=cmap)
                axes.set_title(", ".join(f"{dim} = {ds[dim].values[i]:g}" for dim, i in pick.items()), fontsize=9)
    note = ". Crosses: not converged. Blank: not trusted" if doubtful.any() else ""
    figure.suptitle(f"At {along} = {ds[along].item():g}. Error: 2 standard errors + step error{note}", fontsize=9)
    return figure


def plot(
    ds: xr.Dataset,
    path: str | os.PathLike | None = None,
    *,
    variables: str | Sequence[str] | None = None,
    at: float | None = None,
    select: Mapping[str, float] | None = None,
) -> "Figure":
    """Curves with error bands, or for two or more scanned numbers maps at the output nearest ``at`` (default: last).

    ``select`` fixes scanned numbers at one of their values first. What the run does not vouch for is marked.
    """
    for dim, value in (select or {}).items():
        if dim not in ds["status"].dims or value not in ds[dim].values.tolist():
            scanned = {name: ds[name].values.tolist() for name in ds["status"].dims}
            raise InputError(f"Cannot select {dim} = {value}. The scanned values are {scanned}.")
    ds = ds.sel(dict(select or {}))
    ds = ds.squeeze([dim for dim in ds["status"].dims if ds.sizes[dim] == 1])
    is_map = ds["status"].ndim >= 2
    if at is not None and not is_map:
        raise InputError("--at picks the time of a map, and a map needs two scanned numbers.")
    names = _variables(ds, [variables] if isinstance(variables, str) else variables, is_map)
    figure = _maps(ds, names, at) if is_map else _curves(ds, names)
    if path is not None:
        save(figure, path)
    return figure
