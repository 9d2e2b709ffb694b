"""The Python entry points for steady states, correlations and spectra. The histories or the cascade answer."""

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


def steady_state(
    model: Model,
    bath: AnyBath,
    drive: Drive | None = None,
    *,
    period: float | None = None,
    points: int | None = None,
    tolerance: float | None = None,
    realizations: int | None = None,
    seed: int | None = None,
    method: str | Method | None = None,
    observables: str | Sequence[str] | None = None,
    wall_time: float | None = None,
    rank: int | None = None,
    frame: str | None = None,
    heat: bool = False,
    verify: bool = False,
    store: PathName | None = None,
    overwrite: bool = False,
    scheduler: Scheduler = None,
    workers: int | None = None,
    cluster: Source | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Return the state that the model's start relaxes to, with errors, over every scanned number.

    Parameters
    ----------
    model, bath
        As for :func:`simulate`. Without a ``period``, H must be constant. The model cannot be the array.
    drive : Drive, optional
        A constant bias, or any drive that has the ``period``.
    period : float, optional
        The time after which H, the couplings and the Lindblad rates repeat. The result is then the periodic state. Rows
        that end within the first period are repeated.
    points : int, optional
        The number of output times from 0 to the ``period``. The default is 101.
    tolerance, realizations, seed, method, observables, wall_time, rank, frame, verify
        How each point is sampled, as for :func:`simulate`. A tolerance is needed.
    heat : bool, optional
        Whether to add ``heat_current`` and ``interaction_energy`` for each bath, and ``system_energy``, as for
        :func:`simulate`. The periodic state also has ``heat``, each bath's gain since the start of the period.
    store, overwrite, scheduler, workers, cluster, progress
        Where the result is kept and where the work runs, as for :func:`run`.

    Returns
    -------
    xarray.Dataset
        The variables of :func:`simulate`, over ``time`` only if there is a ``period``. A point that does not come to
        rest is ``unreliable``.

    Notes
    -----
    The result is the limit of ρ(t) for t → ∞, so whatever the dynamics conserves keeps its initial value. The
    periodic state is the limit of ρ(nP + t) for n → ∞, and is found from the map over one period P.

    Examples
    --------
    >>> import sse_dask as sse
    >>> ds = sse.steady_state(sse.Spin(), sse.OhmicBath(0.05, 5, temperature=0.5), tolerance=0.002, seed=1)
    >>> round(ds.sx.item(), 1)
    -0.7
    """
    return executed(scan_of("steady_state", locals()), locals())


def correlation(
    model: Model,
    bath: AnyBath,
    a: MatrixLike,
    b: MatrixLike,
    times: ArrayLike,
    drive: Drive | None = None,
    *,
    wait: float | str = 0.0,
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
    """Return the correlation of two operators at two times, with errors, over every scanned number.

    Parameters
    ----------
    model, bath, drive
        As for :func:`simulate`. The model cannot be the array.
    a, b : array_like or Qobj
        Any two operators, in the basis of ``rho``.
    times : array_like
        The rising lags t, from 0 on.
    wait : float or "steady", optional
        The time at which b acts, or ``"steady"`` for the steady state.
    start, step : float, optional
        As for :func:`simulate`.
    tolerance, realizations, seed, method, observables, wall_time, rank, frame, verify
        How each point is sampled, as for :func:`simulate`. A tolerance is needed, and applies to the correlation.
    store, overwrite, scheduler, workers, cluster, progress
        Where the result is kept and where the work runs, as for :func:`run`.

    Returns
    -------
    xarray.Dataset
        The complex variable ``correlation`` over ``time``, with its errors.

    Notes
    -----
    The result is ⟨a(wait + t) b(wait)⟩. The bath keeps its memory across b, so this does not rest on the quantum
    regression theorem.

    Examples
    --------
    >>> import numpy as np, sse_dask as sse
    >>> sz = np.diag([1, -1])
    >>> ds = sse.correlation(sse.Spin(), sse.OhmicBath(0, 5), sz, sz, [0, np.pi], wait=1, tolerance=1e-3)
    >>> ds.correlation.real.round(3).values.tolist()
    [1.0, -1.0]
    """
    return executed(scan_of("correlation", locals()), locals())


def spectrum(
    model: Model,
    bath: AnyBath,
    a: MatrixLike,
    b: MatrixLike,
    frequencies: ArrayLike,
    drive: Drive | None = None,
    *,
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
    """Return the spectrum of a correlation in the steady state, with errors, over every scanned number.

    Parameters
    ----------
    model, bath, drive
        As for :func:`steady_state` without a period.
    a, b : array_like or Qobj
        Any two operators, in the basis of ``rho``.
    frequencies : array_like
        The rising angular frequencies ω.
    tolerance, realizations, seed, method, observables, wall_time, rank, frame, verify
        How each point is sampled, as for :func:`simulate`. A tolerance is needed. It is in the unit of the
        spectrum, which is a time.
    store, overwrite, scheduler, workers, cluster, progress
        Where the result is kept and where the work runs, as for :func:`run`.

    Returns
    -------
    xarray.Dataset
        The variable ``spectrum`` over ``omega``, with its errors.

    Notes
    -----
    The result is

        S(ω) = 2 Re ∫_0^∞ exp(−iωt) [⟨a(t) b(0)⟩ − ⟨a⟩⟨b⟩] dt

    With a = σ₊ and b = σ₋ it is the light that is emitted, and has its lines at positive ω. A line of no width at
    ω = 0, from a conserved quantity, is left out.

    Examples
    --------
    >>> import numpy as np, sse_dask as sse
    >>> up = np.array([[0, 1], [0, 0]])
    >>> pumped = sse.Spin(0, collapse=[up])
    >>> ds = sse.spectrum(pumped, sse.OhmicBath(0, 5), up, up.T, [1.5, 2], sse.Drive(2), tolerance=1e-3)
    >>> ds.spectrum.round(3).values.tolist()
    [2.0, 4.0]
    """
    return executed(scan_of("spectrum", locals()), locals())
