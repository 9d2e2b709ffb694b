"""What follows from a dynamical map: a gate's fidelity, leakage, the Choi matrix, non-Markovianity, a superoperator."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from sse_dask.analysis.errors import trusted_replicas, with_all_errors, with_verdicts
from sse_dask.errors import InputError
from sse_dask.physics.inputs import gates
from sse_dask.physics.inputs.gates import choi_matrix
from sse_dask.physics.inputs.states import MatrixLike
from sse_dask.physics.inputs.values import brief, checked
from sse_dask.physics.problems.channels import ENTRY
from sse_dask.physics.problems.maps import MAP
from sse_dask.results.reading import along_own_outputs, running_dimension, trusted

ENTRIES = "row", "col", "row_in", "col_in"
DIRECTIONS = 400  # on half of the Bloch sphere of each pair of levels, over the number of pairs
FEWEST_DIRECTIONS = 8


def _levels(ds: object, purpose: str) -> int:
    """Return the number of levels of a result of ``dynamical_map``, or raise InputError if it is none."""
    if not isinstance(ds, xr.Dataset) or f"{MAP}_jackknife" not in ds or not set(ENTRIES) <= set(ds[MAP].dims):
        raise InputError(f"{purpose} needs a whole result of dynamical_map, and got {brief(ds)}.")
    if any(not np.array_equal(ds[dim], ds["row"]) for dim in ENTRIES):
        raise InputError(f"{purpose} needs the same levels along all of {', '.join(ENTRIES)}.")
    return ds.sizes["row"]


def _weighted(ds: xr.Dataset, name: str, long_name: str, weights: np.ndarray, offset: float = 0.0) -> xr.Dataset:
    """Return offset + Re Σ weights Λ with its errors."""
    values = xr.dot(trusted_replicas(ds, MAP), xr.DataArray(weights, dims=ENTRIES), dim=ENTRIES).real + offset
    systematic = np.abs(weights).sum() * ds[f"{MAP}_systematic"]
    return with_verdicts(ds, with_all_errors(name, values, systematic, long_name))


def gate_fidelity(ds: xr.Dataset, U: MatrixLike, subspace: Sequence[int] | None = None) -> xr.Dataset:
    """Return the average fidelity with which a dynamical map makes a gate, at each output.

    Parameters
    ----------
    ds : xarray.Dataset
        A result of ``dynamical_map``, or a selection of its points and times.
    U : array_like or Qobj
        The unitary gate, on the subspace or on all levels.
    subspace : sequence of int, optional
        The levels that hold the qubits, counted from 0. The default is as many of the first as the gate has.

    Returns
    -------
    xarray.Dataset
        ``fidelity`` with its ``_stderr``, ``_systematic`` and ``_jackknife``, so that ``error_bar``, ``plot`` and
        ``export`` take it like a result. It is NaN where the map is not trusted.

    Raises
    ------
    InputError
        If ``ds`` holds no map, or the gate is not a unitary of the subspace.

    Notes
    -----
    The fidelity is the mean of ⟨ψ|U† Λ(|ψ⟩⟨ψ|) U|ψ⟩ over all pure states of a subspace with k levels. It is

        F = (k F_e + 1 − L) / (k + 1)

    where F_e = Σ_ij ⟨i|U† Λ(|i⟩⟨j|) U|j⟩ / k² is the entanglement fidelity, and L is the :func:`leakage`.

    Examples
    --------
    >>> import numpy as np, sse_dask as sse
    >>> ds = sse.dynamical_map(sse.Spin(), sse.OhmicBath(0, 5), [0, np.pi], tolerance=1e-4)
    >>> gate_fidelity(ds, [[0, 1], [1, 0]]).fidelity.round(3).values.tolist()
    [0.333, 1.0]
    """
    levels, numbers = _levels(ds, "gate_fidelity"), None
    if subspace is not None:
        numbers = checked("subspace", gates.level_numbers, subspace)
    gate, within = gates.on_subspace(checked("U", gates.unitary, U).array, numbers, levels)
    return _weighted(ds, "fidelity", "average gate fidelity", gates.fidelity_weights(gate, within, levels))


def leakage(ds: xr.Dataset, subspace: Sequence[int]) -> xr.Dataset:
    """Return the population that a dynamical map takes out of a subspace, on average over its states.

    Parameters
    ----------
    ds : xarray.Dataset
        A result of ``dynamical_map``, or a selection of its points and times.
    subspace : sequence of int
        The levels of the subspace, counted from 0.

    Returns
    -------
    xarray.Dataset
        ``leakage`` with its errors, as for :func:`gate_fidelity`.

    Raises
    ------
    InputError
        If ``ds`` holds no map, or the system lacks one of the levels.

    Notes
    -----
    With P for the projector on a subspace of k levels, the leakage is L = 1 − tr[P Λ(P)] / k.

    Examples
    --------
    >>> import numpy as np, sse_dask as sse
    >>> ds = sse.dynamical_map(sse.Spin(), sse.OhmicBath(0, 5), [np.pi / 2, np.pi], tolerance=1e-4)
    >>> leakage(ds, [0]).leakage.round(3).values.tolist()
    [0.5, 1.0]
    """
    levels = _levels(ds, "leakage")
    within = gates.checked_subspace(checked("subspace", gates.level_numbers, subspace), levels)
    P = np.diag(np.isin(np.arange(levels), within))  # what stays is known even if the other levels were selected away
    return _weighted(ds, "leakage", "leakage", np.multiply.outer(P, P) / -len(within), 1.0)


def choi(ds: xr.Dataset) -> xr.Dataset:
    """Return the Choi matrix of a dynamical map at each output.

    Parameters
    ----------
    ds : xarray.Dataset
        A result of ``dynamical_map``, or a selection of its points and times.

    Returns
    -------
    xarray.Dataset
        ``choi`` over (row, col), which now count the d² pairs of an initial and a final level, and its
        ``least_eigenvalue``. Both have their errors, as for :func:`gate_fidelity`.

    Raises
    ------
    InputError
        If ``ds`` holds no map.

    Notes
    -----
    The matrix is Σ_ij |i⟩⟨j| ⊗ Λ(|i⟩⟨j|), as in QuTiP's ``to_choi``. Its trace is d, and it has no negative eigenvalue
    if and only if the map is completely positive.

    Examples
    --------
    >>> import sse_dask as sse
    >>> ds = sse.dynamical_map(sse.Spin(), sse.OhmicBath(0, 5), [0, 1], tolerance=1e-4)
    >>> choi(ds).choi.isel(time=0).real.round(3).values[0].tolist()
    [1.0, 0.0, 0.0, 1.0]
    """
    size, systematic = _levels(ds, "choi") ** 2, ds[f"{MAP}_systematic"]

    def least(matrices: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(matrices[..., 0, 0]), np.nan, np.linalg.eigvalsh(np.nan_to_num(matrices))[..., 0])

    entries = trusted_replicas(ds, MAP).compute().drop_vars(ENTRIES)
    matrices = xr.apply_ufunc(choi_matrix, entries, input_core_dims=[ENTRIES], output_core_dims=[["i", "j"]])
    eigenvalues = xr.apply_ufunc(least, matrices, input_core_dims=[["i", "j"]])
    found = with_all_errors("choi", matrices.rename(i="row", j="col"), systematic, "Choi matrix")
    found |= with_all_errors("least_eigenvalue", eigenvalues, size * systematic, "least eigenvalue of the Choi matrix")
    numbers = {dim: (dim, np.arange(size), {"long_name": dim, "role": ENTRY}) for dim in ("row", "col")}
    return with_verdicts(ds, found).assign_coords(numbers)


def _differences(levels: int) -> np.ndarray:
    """Return differences (pairs, d, d) of two orthogonal pure states, each within two levels."""
    pairs = list(combinations(range(levels), 2))
    count = max(DIRECTIONS // len(pairs), FEWEST_DIRECTIONS)
    z, turn = (np.arange(count) + 0.5) / count, np.exp(1j * np.pi * (3 - math.sqrt(5)) * np.arange(count))
    z, across = np.r_[1, 0, 0, z], np.r_[0, 1, 1j, np.sqrt(1 - z**2) * turn]  # the three axes, and then a spiral
    found = np.zeros((len(pairs), len(z), levels, levels), complex)
    for matrices, (a, b) in zip(found, pairs):
        matrices[:, a, a], matrices[:, b, b], matrices[:, b, a], matrices[:, a, b] = z, -z, across, across.conj()
    return found.reshape(-1, levels, levels)


def _distances(maps: np.ndarray, differences: np.ndarray) -> np.ndarray:
    """Return the trace distances (..., times, pairs), for maps (..., times, row, col, row_in, col_in)."""
    images = np.einsum("...rcij,pij->...prc", maps, differences, optimize=True)
    return np.where(np.isnan(images[..., 0, 0]), np.nan, np.abs(np.linalg.eigvalsh(np.nan_to_num(images))).sum(-1) / 2)


def _backflow(maps: np.ndarray, entry_error: float) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Return the replicas of the measure and of the best pair's distance, and then the systematic error of each."""
    differences = _differences(maps.shape[-1])
    rises = [np.maximum(np.diff(_distances(maps[0], each[None])[:, 0]), 0).sum() for each in differences]
    best = differences[np.argmax(np.nan_to_num(rises))]
    distances = _distances(maps, best[None])[..., 0]
    is_rising = np.diff(distances[0]) > 0
    revivals = max(int(np.count_nonzero(np.diff(np.r_[0, is_rising]) > 0)), 1)
    # The trace norm is at most √d times the Frobenius norm.
    error = entry_error * np.abs(best).sum() * len(best) ** 1.5 / 2
    return (np.diff(distances) * is_rising).sum(-1), distances, 2 * revivals * error, error


def non_markovianity(ds: xr.Dataset) -> xr.Dataset:
    """Return how much two states become more distinguishable again, which a Lindblad equation never allows.

    Parameters
    ----------
    ds : xarray.Dataset
        A result of ``dynamical_map``, or a selection of its points. Its times must resolve each revival.

    Returns
    -------
    xarray.Dataset
        ``non_markovianity`` for each point, and the ``trace_distance`` of the pair that attains it at each output. Both
        have their errors, as for :func:`gate_fidelity`. A measure within its error bar is consistent with 0.

    Raises
    ------
    InputError
        If ``ds`` holds no map, or has fewer than two outputs.

    Notes
    -----
    With the trace distance D(t) = ‖Λ(ρ₁ − ρ₂)‖₁ / 2, the measure is the sum of all rises of D from one output to the
    next, for the best pair of orthogonal pure states. For a qubit, 400 directions on the Bloch sphere are tried. With
    more levels only pairs within two levels are, so the result is then a lower bound.

    Examples
    --------
    An undamped mode with the Huang-Rhys factor 1/4 takes a coherence down to exp(−1/2), and gives all of it back.

    >>> import numpy as np, sse_dask as sse
    >>> ds = sse.dynamical_map(sse.Spin(0), sse.ModeBath([1], [0.5]), np.linspace(0, 2 * np.pi, 9), tolerance=1e-4)
    >>> round(non_markovianity(ds).non_markovianity.item(), 3)
    0.393
    """
    _levels(ds, "non_markovianity")
    ds = along_own_outputs(ds).compute()
    along = running_dimension(ds)
    if ds.sizes[along] < 2 or not (ds["time"].diff(along) > 0).all():
        raise InputError(f"non_markovianity needs at least two values of {along}, in the order of time.")
    measure, distance, *errors = xr.apply_ufunc(
        _backflow,
        trusted_replicas(ds, MAP),
        ds[f"{MAP}_systematic"],
        input_core_dims=[["replica", along, *ENTRIES], []],
        output_core_dims=[["replica"], ["replica", along], [], []],
        vectorize=True,
    )
    found = with_all_errors("non_markovianity", measure, errors[0], "non-Markovianity")
    return with_verdicts(ds, found | with_all_errors("trace_distance", distance, errors[1], "trace distance"))


def superoperator(ds: xr.Dataset, dims: Sequence[int] | None = None) -> Any:
    """Return a dynamical map as QuTiP's superoperator.

    Parameters
    ----------
    ds : xarray.Dataset
        One point of a result of ``dynamical_map``, at one output or at several.
    dims : sequence of int, optional
        The dimensions of the subsystems, such as ``[2, 2]`` for two qubits, or the ``dims`` of an operator.
        By default there is one.

    Returns
    -------
    qutip.Qobj or list of qutip.Qobj
        The superoperator, or a list with one for each output. It has no error bars.

    Raises
    ------
    InputError
        If ``ds`` holds no map, has several points or an output that is not trusted, or if QuTiP is not installed.

    Examples
    --------
    >>> import numpy as np, qutip, sse_dask as sse
    >>> ds = sse.dynamical_map(sse.Spin(), sse.OhmicBath(0, 5), [np.pi], tolerance=1e-4)
    >>> round(qutip.average_gate_fidelity(superoperator(ds.isel(time=-1)), qutip.sigmax()), 4)
    1.0
    """
    levels = _levels(ds, "superoperator")
    parts = np.array(levels if dims is None else dims, int, ndmin=2)[0].tolist()  # an operator's dims have two rows
    try:
        import qutip
    except ImportError:
        raise InputError("superoperator needs QuTiP. Install it with pip install qutip.") from None
    if ds["status"].size > 1:
        raise InputError(f"superoperator takes one point. Select a value of {', '.join(map(str, ds['status'].dims))}.")
    if math.prod(parts) != levels:
        raise InputError(f"dims is {parts}, but the map has {levels} levels.")
    if not trusted(ds).all():
        raise InputError("The map is not trusted at all of these outputs. Select those up to trusted_until.")
    maps = ds[MAP].squeeze(ds["status"].dims).transpose(..., "col", "row", "col_in", "row_in")  # QuTiP stacks columns
    shape = [[parts, parts], [parts, parts]]
    found = [qutip.Qobj(each, shape, superrep="super") for each in maps.values.reshape(-1, levels**2, levels**2)]
    return found if maps.ndim > len(ENTRIES) else found[0]
