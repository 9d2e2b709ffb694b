"""Pictures of results, and the pieces that they are made of, for figures of your own."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import xarray as xr

from sse_dask.errors import InputError
from sse_dask.front import pictures, sweeps
from sse_dask.front.aliasing import without_aliases
from sse_dask.front.closed_form import closed_form
from sse_dask.front.drawing import axis_label, colours, draw_curve, draw_map, panels, save, typeset
from sse_dask.front.lettering import add_texts, selection_text
from sse_dask.front.origin import WINDOW, Origin, origin_of
from sse_dask.front.selection import at_output, selected
from sse_dask.front.series import COHERENCES, Series, as_dataset, chosen_variables, scanned_dimensions, series_of
from sse_dask.paths import PathName
from sse_dask.physics.values import brief, choice
from sse_dask.results.labels import RUNNING
from sse_dask.results.reading import find_running_dimension

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["axis_label", "colours", "draw_curve", "draw_map", "panels", "plot", "save", "typeset"]


@dataclass(frozen=True)
class _View:
    """What lies along the axes. With ``y`` the picture is a map, and without ``x`` it has bars."""

    x: str | None = None
    y: str | None = None

    @property
    def is_running(self) -> bool:
        return self.x in RUNNING or self.y in RUNNING


def _axis(side: str, name: object, among: Sequence[str]) -> str:
    if not among:
        raise InputError(f"{side} is {brief(name)}, but nothing is scanned that could lie along that axis.")
    try:
        return choice(name.rpartition(".")[2] if isinstance(name, str) and name not in among else name, among=among)
    except ValueError as error:
        raise InputError(f"{side} is {brief(name)}, but it {error}.") from None


def _asked_view(ds: xr.Dataset, x: str | None, y: str | None) -> _View:
    dims = [*map(str, scanned_dimensions(ds)), *(dim for dim in RUNNING if dim in ds.dims)]
    if y is None:
        has_own_times = "time" in ds.coords and any(dim in ds.dims for dim in ("epsilon", "passage"))
        return _View(_axis("x", x, [*dims, "time"] if has_own_times else dims))
    y = _axis("y", y, dims)
    others = [dim for dim in dims if dim != y]
    if not others:
        raise InputError(f"y makes a map, which needs a second dimension, and this has only {y}.")
    return _View(others[0] if x is None else _axis("x", x, others), y)


def _usual_view(ds: xr.Dataset, *, is_outcome: bool, has_at: bool) -> _View:
    scanned = [str(dim) for dim in scanned_dimensions(ds)]
    along = find_running_dimension(ds)
    if len(scanned) >= 2 and (has_at or not (is_outcome and "v" in scanned)):
        return _View(scanned[0], scanned[1])
    if is_outcome and "v" in scanned:
        return _View("v")
    if along is not None and not has_at:
        return _View(along)
    return _View(scanned[0] if scanned else None)


def _family(ds: xr.Dataset, x: str) -> Hashable | None:
    """The other scanned number that has the most values, which leaves the fewest panels."""
    return max((dim for dim in scanned_dimensions(ds) if dim != x), key=ds.sizes.__getitem__, default=None)


def _all_series(ds: xr.Dataset, names: Sequence[str]) -> list[Series]:
    drawable = as_dataset(ds, "plot")
    return [entry for name in names for entry in series_of(drawable, name)]


def _title(ds: xr.Dataset, origin: Origin | None, *, is_sweep_end: bool) -> str:
    fixed = {str(name): ds[name] for name in ds.coords if ds[name].ndim == 0}
    window = ""
    if is_sweep_end:
        window = sweeps.window_text(ds, origin)
        fixed = {name: value for name, value in fixed.items() if name not in WINDOW}
    selection = f"At {selection_text(fixed)}" if fixed else ""
    return ". ".join(part for part in (window, selection) if part)


def _outcome_picture(
    ds: xr.Dataset, x: str, asked: Sequence[str] | None, origin: Origin | None
) -> tuple[pictures.Picture, xr.Dataset]:
    """The end of a sweep against a scanned number, and the dataset that it shows."""
    drawable = as_dataset(ds, "plot")
    if asked:
        names, state = chosen_variables(drawable, asked, few=False), None
    else:
        names, state = sweeps.usual_outcome(drawable, origin, few=len(scanned_dimensions(drawable)) > 2)
    end = sweeps.outcome(ds, names, origin)
    series = _all_series(end, names)
    if state is not None:
        series = [entry for entry in series if entry.name != "population" or entry.value["state"] == state]
    # The phase of a coherence after a sweep changes by many turns from one point to the next.
    series = [entry.aliased(xr.DataArray(entry.name in ("sx", "sy"))) for entry in series]
    picture = pictures.curves(series, x, _family(drawable, x), lambda entry: closed_form(end, origin, entry))
    return picture, end


def _picture(ds: xr.Dataset, view: _View, asked: Sequence[str] | None, origin: Origin | None) -> pictures.Picture:
    is_crowded = view.y is not None or len([dim for dim in scanned_dimensions(ds) if dim != view.x]) > 1
    series = _all_series(ds, chosen_variables(ds, asked, few=is_crowded))
    if view.x is None:
        return pictures.bars(series)
    if view.y is not None:
        return pictures.maps(series, view.x, view.y)
    series, notes = without_aliases(ds, series, origin, are_asked_for=bool(asked))
    picture = pictures.curves(series, view.x, _family(ds, view.x), lambda entry: None)
    return replace(picture, notes=picture.notes + notes)


def plot(
    ds: xr.Dataset | xr.DataArray,
    path: PathName | None = None,
    *,
    variables: str | Sequence[str] | None = None,
    at: float | None = None,
    select: Mapping[str, object] | None = None,
    x: str | None = None,
    y: str | None = None,
) -> "Figure":
    """Draw a result with its errors, and return the Matplotlib figure. What the run does not vouch for is marked.

    A sweep that is scanned over v gives its final probability against v, with the Landau-Zener formula where that
    applies. Anything else gives curves in time, or maps if two or more numbers are scanned.

    - ``ds`` is a result, any selection from one, one of its variables, or what ``analysis`` derives from it.
    - ``path`` is a file to write too: .png, .pdf, .svg, .jpg or .eps.
    - ``variables`` names what to draw. The default depends on the model.
    - ``select`` fixes scanned numbers first, as in ``{"alpha": 0.1}``.
    - ``x`` is the horizontal axis: any scanned number, or the dimension that the points run along, such as ``"time"``
      or ``"epsilon"``. Another scanned number gets a curve for each value, and any further ones get panels.
    - ``y`` makes a map, with that dimension upwards.
    - ``at`` picks the nearest time or bias, where that is not an axis. The default is the end.
    """
    drawable = as_dataset(ds, "plot")
    whole = selected(ds if isinstance(ds, xr.Dataset) else drawable, select or {}, keep=(x, y)).compute()
    drawable, origin = as_dataset(whole, "plot"), origin_of(whole)
    asked = [variables] if isinstance(variables, str) else variables
    is_sweep = sweeps.is_sweep(drawable, origin)

    if x is None and y is None:
        has_coherences = not set(chosen_variables(drawable, asked, few=True)).isdisjoint(COHERENCES)
        view = _usual_view(drawable, is_outcome=is_sweep and not has_coherences, has_at=at is not None)
    else:
        view = _asked_view(drawable, x, y)
    if at is not None and view.is_running:
        raise InputError("--at picks one time or bias, so that cannot be an axis too. Leave out one of the two.")
    if at is not None:
        whole = at_output(whole, at)

    if is_sweep and view.x is not None and view.y is None and not view.is_running:
        picture, shown = _outcome_picture(whole, view.x, asked, origin)
    else:
        shown = as_dataset(whole if view.is_running else at_output(whole, None), "plot")
        picture = _picture(shown, view, asked, origin)
    title = _title(shown, origin, is_sweep_end=is_sweep and not view.is_running)
    add_texts(picture.figure, title, ". ".join(picture.notes))
    if path is not None:
        save(picture.figure, path)
    return picture.figure
