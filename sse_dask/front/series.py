"""What there is to draw in a result, in any selection from one, or in a dataset derived from one."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from sse_dask.errors import InputError
from sse_dask.front.drawing import axis_label
from sse_dask.physics.values import brief, choice
from sse_dask.results.labels import RUNNING
from sse_dask.results.reading import error_bar, trusted
from sse_dask.statistics.verdict import GOOD

INNER = ("state", "spin", "row", "col")  # the dimensions that number a variable's entries
COHERENCES = ("sx", "sy", "rho")
_COMPANIONS = ("_stderr", "_systematic", "_jackknife", "_error", "_drift", "_bias")


@dataclass(frozen=True)
class Series:
    """One entry of one variable. All arrays have the same dimensions."""

    name: str  # of the variable
    label: str
    bar_meaning: str
    value: xr.DataArray
    bar: xr.DataArray  # NaN where the data comes without errors
    good: xr.DataArray  # where the run vouches for it
    status: xr.DataArray
    is_aliased: xr.DataArray  # where its values must not be joined by a line

    def isel(self, picks: Mapping[Hashable, int]) -> "Series":
        arrays = (self.value, self.bar, self.good, self.status, self.is_aliased)
        return Series(self.name, self.label, self.bar_meaning, *(array.isel(picks) for array in arrays))

    def aliased(self, where: xr.DataArray) -> "Series":
        return replace(self, is_aliased=where.broadcast_like(self.value).transpose(*self.value.dims))

    @property
    def is_doubtful(self) -> xr.DataArray:
        return ~self.status.isin(GOOD) & self.status.notnull()  # ``where`` blanks it along with the values

    @property
    def doubts(self) -> list[str]:
        return sorted(set(map(str, self.status.values[self.is_doubtful.values])))


def as_dataset(value: object, purpose: str) -> xr.Dataset:
    """A result, a selection from one, or one variable, without the jackknife's groups unless it has nothing else."""
    if isinstance(value, xr.DataArray):
        value = value.to_dataset(name=value.name if value.name not in (None, *value.coords) else "value")
    if not isinstance(value, xr.Dataset) or not value.data_vars:
        raise InputError(
            f"{purpose} needs a result or one of its variables, and got {brief(value)}. For a store, use load."
        )
    without_groups = value.drop_dims("group", errors="ignore")
    return without_groups if without_groups.data_vars else value


def scanned_dimensions(ds: xr.Dataset) -> list[Hashable]:
    widest = max(ds.data_vars.values(), key=lambda variable: variable.ndim)
    return [dim for dim in widest.dims if dim not in (*RUNNING, *INNER)]


def _drawable(ds: xr.Dataset) -> list[str]:
    """The variables that vary along all the dimensions to be drawn. Those that have errors come alone, if any do."""
    drawn = {*scanned_dimensions(ds), *(dim for dim in RUNNING if dim in ds.dims)}
    numeric = [str(name) for name in ds.data_vars if ds[name].dtype.kind in "fci" and drawn <= set(ds[name].dims)]
    sampled = [name for name in numeric if f"{name}_stderr" in ds and name != "trace"]
    plain = [name for name in numeric if not name.endswith(_COMPANIONS)]
    return sampled or [name for name in plain if f"{name}_error" in ds] or plain or numeric


def _differs_from_zero(ds: xr.Dataset, name: str) -> bool:
    """By two error bars, since noise alone exceeds one at some of many points."""
    bar, _ = _bar(ds, name)
    return bool((abs(ds[name]) > 2 * bar.fillna(0)).any())


def _is_drift(ds: xr.Dataset, name: str) -> bool:
    """That of a late average, and not an observable with such a name."""
    return name.endswith("_drift") and name.removesuffix("_drift") in ds and f"{name}_systematic" not in ds


def chosen_variables(ds: xr.Dataset, asked: Sequence[str] | None, *, few: bool) -> list[str]:
    """Those asked for, or else the ones that say most about this model."""
    known = _drawable(ds)
    if not known:
        raise InputError("There are no numbers to plot in this.")
    if asked:
        try:
            return [choice(name, among=known) for name in asked]
        except ValueError as error:
            raise InputError(f"The variables to plot are {list(asked)}, but each {error}.") from None
    if few and "m2" in known and "spin" in ds.coords:  # a thermal state, whose ⟨σz⟩ is 0 without a bias
        telling: list[str] = [name for name in ("szsz", "sz", "sx") if name in known and _differs_from_zero(ds, name)]
        return telling[:2] or ["m2"]
    if "spin" in ds.coords:
        dimer = ["p_T_plus", "szsz"] if few else ["p_T_plus", "p_T_zero", "p_T_minus", "szsz"]
        for usual in (dimer, ["sz"] if few else ["sz", "sx", "sy"]):
            if set(usual) <= set(known):
                return usual
    known = [name for name in known if not _is_drift(ds, name)]
    own = [name for name in known if name not in ("rho", "population")]
    return own or [name for name in known if name != "rho"] or known


def _bar(ds: xr.Dataset, name: str) -> tuple[xr.DataArray, str]:
    """The error bar, and what it is."""
    if f"{name}_stderr" in ds and f"{name}_systematic" in ds:
        return error_bar(ds, name), "2 standard errors + systematic error"
    if f"{name}_error" in ds:
        error = ds[f"{name}_error"]
        meaning = error.attrs.get("long_name", "")
        return error, meaning if "error" in meaning else f"{name}_error"  # arithmetic may pass on the value's own name
    if f"{name}_stderr" in ds:
        return 2 * ds[f"{name}_stderr"], "2 standard errors"
    return xr.DataArray(np.nan), ""


def _entry_label(variable: xr.DataArray, spins: int, *, is_modulus: bool) -> str:
    if "row" in variable.coords and "col" in variable.coords:
        symbol = "ρ" if variable.name == "rho" else axis_label(variable)
        element = f"{symbol}[{variable['row'].item()}, {variable['col'].item()}]"
        return f"|{element}|" if is_modulus else element
    if "state" in variable.coords and variable.name == "population":
        state = variable["state"].item()
        return f"p(S = {state:g})" if isinstance(state, float) else f"p({state})"
    return axis_label(variable) + (f" of spin {variable['spin'].item()}" if spins > 1 else "")


def series_of(ds: xr.Dataset, name: str) -> list[Series]:
    """A series for each entry of a variable, except those that repeat another by symmetry."""
    is_complex = ds[name].dtype.kind == "c"
    if is_complex and name == "correlation":
        parts = {"Re": ds[name].real, "Im": ds[name].imag}
        both = [(word, entry) for word, part in parts.items() for entry in series_of(ds.assign({name: part}), name)]
        return [replace(entry, label=f"{word} {entry.label}") for word, entry in both]
    variable = abs(ds[name]) if is_complex else ds[name]
    is_judged = "time" in ds.coords if "trusted_until" in ds else "status" in ds and "time" not in ds.coords
    good = trusted(ds) if is_judged else xr.DataArray(True)
    status = ds.get("status", xr.DataArray(GOOD[0]))
    inner = [dim for dim in variable.dims if dim in INNER]
    is_square = "row" in inner and "col" in inner and np.array_equal(variable["row"], variable["col"])
    bar, bar_meaning = _bar(ds, name)
    companions = [array.broadcast_like(variable) for array in (bar, good, status, xr.DataArray(False))]
    found: list[Series] = []
    for index in np.ndindex(*(variable.sizes[dim] for dim in inner)):
        picks = dict(zip(inner, index))
        entry = variable.isel(picks)
        is_below_diagonal = is_square and picks["row"] > picks["col"]
        repeats_first_spin = "spin" in picks and found and entry.variable.equals(found[0].value.variable)
        if not (is_below_diagonal or repeats_first_spin):
            label = _entry_label(entry, variable.sizes.get("spin", 1), is_modulus=is_complex)
            arrays = [array.isel(picks).transpose(*entry.dims) for array in companions]
            found.append(Series(name, label, bar_meaning, entry, *arrays))
    return found
