"""Tables and lines of text that describe results and forecasts."""

import tomllib
from collections import Counter
from typing import TYPE_CHECKING

import numpy as np
from rich.filesize import decimal
from rich.table import Table

from sse_dask.physics.inputs.values import short_text
from sse_dask.results.labels import RUNNING
from sse_dask.results.summary import ResultSummary
from sse_dask.statistics.verdict import GOOD

if TYPE_CHECKING:
    from sse_dask.execution.forecast import Forecast

MOST_ROWS = 30
MOST_ADVICE = 5
LONGEST_VALUE = 60  # characters. A longer one is a table or a matrix
Index = tuple[int, ...]


def _coordinates(result: ResultSummary, index: Index) -> list[str]:
    return [short_text(result.values(dim)[i]) for dim, i in zip(result.scanned, index)]


def doubtful(result: ResultSummary) -> list[Index]:
    return [index for index, status in np.ndenumerate(result.values("status")) if status not in GOOD]


def counts(result: ResultSummary) -> str:
    statuses = Counter(map(str, result.values("status").ravel()))
    return f"{statuses.total()} point(s): " + ", ".join(f"{count} {status}" for status, count in statuses.items())


def advice(result: ResultSummary) -> list[str]:
    """Return a line for each point that has advice, the doubtful points first."""
    statuses, texts, lines = result.values("status"), result.values("advice"), []
    for index in sorted((index for index, text in np.ndenumerate(texts) if text), key=lambda i: statuses[i] in GOOD):
        place = ", ".join(f"{dim} = {value}" for dim, value in zip(result.scanned, _coordinates(result, index)))
        lines.append(f"{statuses[index]} at {place}: {texts[index]}" if place else f"{statuses[index]}: {texts[index]}")
    if len(lines) <= MOST_ADVICE:
        return lines
    return [*lines[:MOST_ADVICE], f"… and {len(lines) - MOST_ADVICE} more, in the variable `advice`."]


def _running(result: ResultSummary) -> list[str]:
    return [dim for dim in result.dims[result.headline_error] if dim in RUNNING and dim not in result.scanned]


def heading(result: ResultSummary) -> str:
    run = tomllib.loads(str(result.attrs["run_file"]))
    lines = []
    for name in ("model", "bath", "drive", "sampling"):
        shown = []
        for key, value in run[name].items():
            is_idle = name == "drive" and not value
            if key not in result.scanned and len(str(value)) < LONGEST_VALUE and not is_idle:
                shown.append(f"{key} = {value}")
        if shown:
            lines.append(f"{name}: {', '.join(shown)}")
    for dim in (*result.scanned, *_running(result)):
        values = result.values(dim)
        lines.append(f"{dim}: {len(values)} value(s) from {short_text(values[0])} to {short_text(values[-1])}")
    return "\n".join(lines)


def _largest_stderr(result: ResultSummary) -> np.ndarray:
    """Return each point's largest standard error at any trusted output, of the populations or what else was asked."""
    dims, stderr = result.dims[result.headline_error], result.values(result.headline_error)
    if "trusted_until" in result.dims:
        time = result.values("time").reshape(
            [n if dim in result.dims["time"] else 1 for dim, n in zip(dims, stderr.shape)]
        )
        until = np.expand_dims(result.values("trusted_until"), tuple(range(len(result.scanned), len(dims))))
        stderr = np.where(time - 1e-12 * np.abs(time) <= until, stderr, np.nan)
    return np.asarray(np.fmax.reduce(stderr, tuple(range(len(result.scanned), len(dims)))))


def _own(result: ResultSummary, name: str) -> str:
    """Return the name of our variable, which has a prefix if an observable has taken it, or "" if there is none."""
    while f"{name}_stderr" in result.dims:
        name = f"sse_{name}"
    return name if name in result.dims else ""


def _columns(result: ResultSummary) -> dict[str, tuple[np.ndarray, str]]:
    """Return the values and the format of each numeric column.

    A quantity that the methods report gets a column only if some point has a value other than 0 for it.
    """
    columns = {"realizations": (result.values("realizations"), ","), "stderr": (_largest_stderr(result), ".2g")}
    for name in sorted(result.dims):
        is_per_point = result.dims[name] == result.scanned and name not in (*result.scanned, "trusted_until")
        is_estimate = name.endswith(("_systematic", "_stderr")) or f"{name}_stderr" in result.dims
        if is_per_point and not is_estimate and name != _own(result, "verified_until"):
            values = result.values(name)
            if values.dtype.kind == "f" and np.nan_to_num(values).any():
                columns[name] = values, ".0f" if np.nanmax(values % 1) == 0 else ".2g"
    if "trusted_until" in result.dims:
        columns["trusted to t"] = result.values("trusted_until"), ".4g"
    if name := _own(result, "verified_until"):
        columns["verified to t"] = result.values(name), ".4g"
    return columns


def point_table(result: ResultSummary) -> Table:
    """Return a table with a row for each point. Of a large scan, the doubtful points come first and the rest is cut."""
    status, columns = result.values("status"), _columns(result)
    indices = list(np.ndindex(status.shape))
    if len(indices) > MOST_ROWS:
        indices.sort(key=lambda index: status[index] in GOOD)
    texts = ["status"] + (["method"] if result.dims.get("method") == result.scanned else [])
    texts += filter(None, [_own(result, "verified_by")])
    table = Table(*result.scanned, *texts, *columns, box=None, pad_edge=False)
    for index in indices[:MOST_ROWS]:
        cells = _coordinates(result, index) + [str(result.values(name)[index]) for name in texts]
        cells += [
            "-" if np.isnan(values[index]) else format(values[index], style) for values, style in columns.values()
        ]
        table.add_row(*cells)
    if len(indices) > MOST_ROWS:
        table.caption = f"… and {len(indices) - MOST_ROWS} more points"
    return table


def pilot_table(forecast: "Forecast") -> Table:
    table = Table("pilot", "method", "steps", "realizations", "core-seconds", box=None, pad_edge=False)
    for pilot in forecast.pilots:
        steps = f"{pilot.steps:,}" if pilot.steps else "-"
        count = ("at least " if pilot.doubt else "") + f"{pilot.realizations:,.0f}"
        table.add_row(pilot.label, pilot.method, steps, count, f"{pilot.core_seconds:.3g}")
    return table


def forecast_lines(forecast: "Forecast") -> list[str]:
    return [
        f"{forecast.points} point(s): about {forecast.realizations:,.0f} realizations, {forecast.core_hours:.2g} "
        "core-hours on this machine.",
        f"Memory: {decimal(forecast.task_bytes)} per running task, {decimal(forecast.result_bytes)} for the result.",
        *(f"At {pilot.label} the pilot was unreliable. {pilot.doubt}" for pilot in forecast.pilots if pilot.doubt),
    ]
