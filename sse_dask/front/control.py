"""The Python entry points for gates and pulses: the dynamical map, and the search for the best pulse."""

from collections.abc import Sequence

import xarray as xr
from numpy.typing import ArrayLike

from sse_dask.front.api import AnyBath
from sse_dask.front.calls import executed, scan_of
from sse_dask.front.runfile import Source
from sse_dask.front.schedulers import Scheduler
from sse_dask.methods.method import Method
from sse_dask.paths import PathName
from sse_dask.physics.inputs.states import MatrixLike
from sse_dask.physics.models.descriptions import Model
from sse_dask.physics.pulses.descriptions import Drive


def dynamical_map(
    model: Model,
    bath: AnyBath,
    times: ArrayLike | None = None,
    drive: Drive | None = None,
    *,
    start: float = 0.0,
    step: float | None = None,
    tolerance: float | None = None,
    realizations: int | None = None,
    seed: int | None = None,
    method: str | Method | None = None,
    observables: str | Sequence[str] | None = None,
    wall_time: float | None = None,
    rank: int | None = None,
    frame: str | None = None,
    verify: bool = False,
    store: PathName | None = None,
    overwrite: bool = False,
    scheduler: Scheduler = None,
    workers: int | None = None,
    cluster: Source | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Return the map that takes every initial state to its ρ(t), with errors, over every scanned number.

    Parameters
    ----------
    model, bath, times, drive
        As for :func:`simulate`. The model's ``initial`` plays no part. It can have up to 16 levels and cannot be the
        array, and no bath can start relaxed.
    start, step : float, optional
        As for :func:`simulate`.
    tolerance, realizations, seed, method, observables, wall_time, rank, frame, verify
        How each point is sampled, as for :func:`simulate`. A tolerance is needed, and applies to each entry of the map.
    store, overwrite, scheduler, workers, cluster, progress
        Where the result is kept and where the work runs, as for :func:`run`.

    Returns
    -------
    xarray.Dataset
        The complex variable ``dynamical_map`` over (time, row, col, row_in, col_in), with its errors.
        ``analysis.gate_fidelity``, ``analysis.leakage``, ``analysis.choi``,
        ``analysis.non_markovianity`` and ``analysis.superoperator`` take it.

    Notes
    -----
    The map Λ is defined by

        ρ(t)[row, col] = Σ Λ[t, row, col, row_in, col_in] ρ(0)[row_in, col_in]

    A point is ``unreliable`` from the first time at which Λ is not completely positive within its errors.

    Examples
    --------
    A bath that only dephases leaves the share exp(−q2) of a coherence.

    >>> import numpy as np, sse_dask as sse
    >>> bath = sse.OhmicBath(0.1, 5)
    >>> ds = sse.dynamical_map(sse.Spin(0), bath, [2], tolerance=1e-3, seed=1)
    >>> kept = ds.dynamical_map.sel(row="+", col="-", row_in="+", col_in="-").item()
    >>> bool(abs(kept - np.exp(-bath.q(2).real)) < 1e-3)
    True
    """
    return executed(scan_of("dynamical_map", locals()), locals())


def optimize(
    model: Model,
    bath: AnyBath,
    controls: Sequence[MatrixLike],
    amplitudes: ArrayLike,
    duration: float,
    target: MatrixLike | Sequence[str] | None = None,
    *,
    gate: MatrixLike | None = None,
    subspace: Sequence[int] | None = None,
    bounds: object = None,
    drive: Drive | None = None,
    evaluations: int | None = None,
    optimizer: str = "L-BFGS-B",
    step: float | None = None,
    tolerance: float | None = None,
    realizations: int | None = None,
    seed: int | None = None,
    method: str | Method | None = None,
    observables: str | Sequence[str] | None = None,
    wall_time: float | None = None,
    rank: int | None = None,
    frame: str | None = None,
    verify: bool = False,
    store: PathName | None = None,
    overwrite: bool = False,
    scheduler: Scheduler = None,
    workers: int | None = None,
    cluster: Source | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Find the pulse that best reaches a state or makes a gate, and measure its fidelity, over every scanned number.

    Parameters
    ----------
    model, bath
        As for :func:`simulate`. The model's H is the drift, and it cannot be the array.
    controls : sequence of array_like or Qobj
        The Hermitian operators that the amplitudes multiply, in the basis of ``rho``.
    amplitudes : array_like
        The first guess over (control, slice), where the slices divide the duration equally. With a further axis in
        front, several guesses are searched side by side, and the best result is kept.
    duration : float
        The length of the pulse.
    target : array_like, Qobj or str, optional
        The pure state that the model's ``initial`` should become, in any form that ``initial`` takes.
    gate : array_like or Qobj, optional
        In place of a target, the unitary that should act on every state of the ``subspace``.
    subspace : sequence of int, optional
        The levels of the gate, counted from 0. The default is the first ones.
    bounds : float, pair or sequence of pairs, optional
        The largest size of any amplitude, a pair (low, high), or such a pair for each control.
    drive : Drive, optional
        A further bias or factor on Δ, which is not optimized.
    evaluations : int, optional
        The most gradients that the search from one guess may take. The default is 200, or 2000 without a bath. With 0,
        the best of the guesses is only measured.
    optimizer : {"L-BFGS-B", "SLSQP", "TNC"}, optional
        The method of ``scipy.optimize.minimize``.
    step : float, optional
        An upper bound on the time step.
    tolerance, realizations, seed, method, observables, wall_time, rank, frame, verify
        How each point is sampled, as for :func:`simulate`. A tolerance is needed, and applies to the fidelity.
    store, overwrite, scheduler, workers, cluster, progress
        Where the result is kept and where the work runs, as for :func:`run`.

    Returns
    -------
    xarray.Dataset
        ``control_amplitude`` over (control, slice), and its ``fidelity`` with errors. A gate on a subspace also has
        its ``leakage``. Each ``guess`` has its ``evaluations`` and its ``search_fidelity``, which has no error bar.

    Raises
    ------
    InputError
        If the arguments do not fit together, or the first guess lies outside the bounds.

    Notes
    -----
    In the n-th slice, H = drift + Σ_c amplitudes[c, n] controls[c]. The fidelity of a target is ⟨ψ|ρ|ψ⟩, and that of a
    gate is the one of ``analysis.gate_fidelity``. The search follows the exact gradient on two memories of the
    bath, and finds a local maximum. The fidelity is then measured on memories that the search never saw, so
    ``converged`` vouches for the fidelity of this pulse, and not for there being no better one.

    Examples
    --------
    Without a bath, a spin is flipped by a pulse of the area π.

    >>> import sse_dask as sse
    >>> sx = [[0, 0.5], [0.5, 0]]
    >>> ds = sse.optimize(sse.Spin(0), sse.OhmicBath(0, 5), [sx], [[1.0, 2.0]], 2, "-z", tolerance=1e-4)
    >>> round(ds.control_amplitude.sum().item(), 3), round(ds.fidelity.item(), 4)
    (3.142, 1.0)
    """
    return executed(scan_of("optimize", locals()), locals())
