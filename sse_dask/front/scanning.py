"""``scan``, which varies any parameter through the user's own function, and ``estimate``, which forecasts a run."""

import inspect
import logging
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sse_dask.errors import InputError
from sse_dask.execution.forecast import Forecast, forecast
from sse_dask.front import api, calls, control, responses, spectroscopy
from sse_dask.front.runfile import Source
from sse_dask.physics.inputs.values import brief, expand_range, is_sequence, real, short_text, unknown_key
from sse_dask.spec.grid import Coordinate, Grid, Index
from sse_dask.spec.run import Run
from sse_dask.spec.scan import Scan

log = logging.getLogger("sse_dask")

ENTRY_POINTS = (
    *(api.simulate, api.equilibrate, responses.steady_state, responses.correlation, responses.spectrum),
    *(spectroscopy.multitime, spectroscopy.g2, spectroscopy.absorption, spectroscopy.spectrum_2d),
    *(control.dynamical_map, control.optimize, api.run),
)

EntryPoint = Callable[..., xr.Dataset]
Setup = Callable[..., Mapping[str, Any]]


def _values(given: Any) -> np.ndarray:
    """Return real numbers or strings as an array, or raise ValueError with a clause that says what is wrong."""
    if isinstance(given, Mapping):
        given = expand_range(given)
    if hasattr(type(given), "units") or hasattr(type(given), "unit"):
        real(given)  # which refuses it
    if is_sequence(given) and not hasattr(given, "ndim"):
        listed: list[Any] = list(given)
        entries = np.fromiter((entry.item() if getattr(entry, "ndim", 1) == 0 else entry for entry in listed), "O")
    else:
        entries = np.array(given, object)
    if not entries.size:
        raise ValueError("must hold at least one value")
    if all(isinstance(entry, str) for entry in entries.flat):
        return np.vectorize(str, "O")(entries)
    values = entries
    if all(isinstance(entry, numbers.Real | np.bool_) for entry in entries.flat):
        values = np.asarray(given if getattr(given, "dtype", object) != np.dtype(object) else entries.tolist())
    if values.dtype.kind not in "biuf" or (values.ndim > 1 and not isinstance(given, xr.DataArray)):
        raise ValueError(
            "must be a list of real numbers or of strings. To vary a matrix, a function or another object, scan its "
            "name or its number, and look that up in the setup"
        )
    if not np.isfinite(values).all():
        raise ValueError("must be finite")
    return values


def _coordinate(name: object, given: object) -> Coordinate:
    if not (isinstance(name, str) and name.isidentifier()):
        raise InputError(f"The scan has the parameter or dimension {name!r}, whose name must be a Python identifier.")
    try:
        values = _values(given)
    except ValueError as error:
        raise InputError(f"The scan's {name} is {brief(given)}, but it {error}.") from None
    if not isinstance(given, xr.DataArray):
        return Coordinate((name,) * values.ndim, values)
    attrs = {key: str(given.attrs[key]) for key in ("long_name", "units") if key in given.attrs}
    return Coordinate(tuple(map(str, given.dims)), values, attrs)


def _grid(parameters: object) -> Grid:
    """Return the grid of these parameters. A dimension that has no labels is numbered from 0."""
    if not isinstance(parameters, Mapping):
        raise InputError(f"The parameters are {brief(parameters)}, but they must map names to lists of values.")
    series = [name for name, given in parameters.items() if isinstance(given, pd.Series)]
    if len(series) > 1:
        log.warning(
            "%s are pandas columns, but each becomes a dimension of its own, so all their combinations are run. To "
            "run one point for each row, pass the data frame itself.",
            " and ".join(series),
        )
    own = {name: _coordinate(name, given) for name, given in parameters.items()}
    labels = {name: coordinate for name, coordinate in own.items() if coordinate.dims == (name,)}
    sizes: dict[str, tuple[str, int]] = {}  # of each dimension, with the first parameter along it
    for name, coordinate in own.items():
        for dim, size in zip(coordinate.dims, coordinate.values.shape):
            if dim in own and dim not in labels:
                raise InputError(f"{dim} is both a dimension of {name} and a parameter along another. Rename one.")
            first, expected = sizes.setdefault(dim, (name, size))
            if size != expected:
                raise InputError(f"{first} and {name} are paired along {dim}, but have {expected} and {size} values.")
            if dim != name and dim in getattr(parameters[name], "coords", ()):
                given = _coordinate(dim, parameters[name][dim])
                if not np.array_equal(labels.setdefault(dim, given).values, given.values):
                    raise InputError(f"{name} labels its dimension {dim} otherwise than an earlier parameter does.")
    labels = {dim: labels.get(dim) or _coordinate(dim, range(size)) for dim, (_, size) in sizes.items()}
    for dim, coordinate in labels.items():
        values, counts = np.unique(coordinate.values, return_counts=True)
        if counts.max() > 1:
            raise InputError(
                f"The scan's {dim} repeats the value {short_text(values[counts.argmax()])}. Samples that may repeat "
                'need a dimension of their own: xarray.DataArray(values, dims="sample").'
            )
    return Grid(tuple(sizes), labels | own)


def _scan(
    entry_point: EntryPoint, setup: object, parameters: Mapping[str, object], keywords: Mapping[str, Any]
) -> Scan:
    if not any(entry_point is known for known in ENTRY_POINTS):
        names = ", ".join(known.__name__ for known in ENTRY_POINTS)
        raise InputError(f"The first argument is {brief(entry_point)}, but it must be one of sse_dask's {names}.")
    if not callable(setup):
        raise InputError(f"The setup is {brief(setup)}, but it must be a function of the scanned parameters.")
    if isinstance(parameters, pd.DataFrame):
        parameters = dict(parameters.rename_axis([name or "sample" for name in parameters.index.names]).to_xarray())
    grid, name, signature = _grid(parameters), entry_point.__name__, inspect.signature(entry_point)
    for key in keywords.keys() - signature.parameters.keys():  # which is no point's fault
        raise InputError(unknown_key(key, list(signature.parameters)))

    def run_at(index: Index) -> Run:
        values = grid.values(index)
        try:
            own = setup(**{key: values[key] for key in parameters})
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"The setup raised {error!r}.") from error
        if not isinstance(own, Mapping):
            raise InputError(f"The setup returned {brief(own)}, but it must return a dict of arguments for {name}.")
        for key in own:
            if key in calls.EXECUTION:
                raise InputError(f"The setup returned {key}, which belongs to the whole scan. Pass it to scan itself.")
            if key in keywords:
                raise InputError(f"The setup returned {key}, which scan was given too. Give it only once.")
        try:
            call = signature.bind(**own, **keywords)
        except TypeError as error:
            raise InputError(f"The setup's arguments do not suit {name}: {error}.") from None
        call.apply_defaults()
        return calls.described(name, call.arguments)

    return Scan.checked(grid, run_at)


def scan(entry_point: EntryPoint, setup: Setup, parameters: Mapping[str, object], **keywords: Any) -> xr.Dataset:
    """Scan any parameters of a model, pulse, start or bath, as one run.

    Parameters
    ----------
    entry_point : function
        :func:`simulate`, :func:`run`, or any other function that takes a model and a bath and returns a dataset.
    setup : function
        It gets each parameter's value at one point as a keyword, and returns a dict of the entry point's arguments
        there. It is called once for each point before any work starts, and is never sent to a worker.
    parameters : mapping or pandas.DataFrame
        The values of each parameter. Lists of numbers or strings, and ranges, give an outer product. Arrays of xarray
        that share a dimension are paired along it. A single value is passed to every point. A data frame gives one
        point for each row.
    **keywords
        The entry point's other arguments, which go to all points, such as ``tolerance``, ``seed`` and ``store``.

    Returns
    -------
    xarray.Dataset
        The entry point's dataset, with the scan's dimensions first and each parameter as a coordinate. If the points
        differ in their times or frequencies, they run along the dimension ``output``, and those are a coordinate.

    Raises
    ------
    InputError
        If the setup fails at a point, or changes the shape of the result. The message names the point, and nothing has
        been written.

    Notes
    -----
    A point has the values that the entry point alone would give it with the same seed. Points with equal baths and
    coupling operators share their memories, and therefore part of their errors, for which :func:`average` and
    :func:`jackknife` account.

    Examples
    --------
    >>> import sse_dask as sse
    >>> def setup(width, start):
    ...     pulse = sse.Drive(delta_factor=[(0, 1), (width, 1), (width, 0)])
    ...     return dict(model=sse.Spin(3.1416, start), bath=sse.OhmicBath(0, 5), drive=pulse, times=[2])
    >>> ds = sse.scan(sse.simulate, setup, {"width": [1 / 3, 1], "start": ["+z", "-z"]}, tolerance=1e-3)
    >>> ds.sz.squeeze().round(2).values.tolist()
    [[0.5, -0.5], [-1.0, 1.0]]
    """
    return calls.executed(_scan(entry_point, setup, parameters, keywords), keywords)


def estimate(
    run_file: Source | EntryPoint,
    setup: Setup | None = None,
    parameters: Mapping[str, object] | None = None,
    *,
    overrides: Mapping[str, object] | None = None,
    **keywords: Any,
) -> Forecast:
    """Forecast the steps, realizations, core-hours and memory of a run or a scan, from a short pilot on one core.

    Parameters
    ----------
    run_file : str, path, mapping or function
        A run file as for :func:`run`, or an entry point as for :func:`scan`.
    setup, parameters, **keywords
        With an entry point, the other arguments of :func:`scan`. The keywords alone describe an ordinary call.
    overrides : mapping, optional
        With a run file, new values by dotted key.

    Returns
    -------
    Forecast
        An object with the attributes ``points``, ``realizations`` and ``core_hours`` of the whole run, ``task_bytes``
        and ``result_bytes`` for the memory, and ``pilots``. Each pilot has the ``label``, ``steps``, ``realizations``
        and ``core_seconds`` of one point.

    Notes
    -----
    Up to nine points run a first round. If n realizations leave the standard error s, a point is expected to need
    n (s / tolerance)² of them, and the run costs the pilots' mean for each of its points.

    Examples
    --------
    >>> import sse_dask as sse
    >>> def setup(alpha):
    ...     return dict(model=sse.Spin(), bath=sse.OhmicBath(alpha, 5), times=[1, 2])
    >>> sse.estimate(sse.simulate, setup, {"alpha": [0.05, 0.1]}, tolerance=0.01).points
    2
    """
    if callable(run_file):
        keywords |= {} if overrides is None else {"overrides": overrides}
        return forecast(_scan(run_file, setup or dict, parameters or {}, keywords))
    if setup is not None or parameters is not None or keywords:
        raise InputError("With a run file, estimate takes only overrides. For a scan, begin with its entry point.")
    return forecast(calls.scan_of("run", {"run_file": run_file, "overrides": overrides}))
