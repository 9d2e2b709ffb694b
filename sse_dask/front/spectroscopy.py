"""The Python entry points for correlations of several times, for g², and for optical spectra."""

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


def multitime(
    model: Model,
    bath: AnyBath,
    steps: Sequence[tuple[MatrixLike, str]],
    measured: MatrixLike,
    delays: Sequence[ArrayLike],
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
    """Return a correlation of any number of times, with errors, over every scanned number.

    Parameters
    ----------
    model, bath, drive
        As for :func:`simulate`. The model cannot be the array.
    steps : sequence of (operator, side)
        What acts on the system, in the order of time. For the operator A, the side ``"left"`` makes Aρ, ``"right"``
        makes ρA, ``"commutator"`` makes Aρ − ρA, and ``"both"`` makes AρA†.
    measured : array_like or Qobj
        The operator that is read at the end.
    delays : sequence
        The time that passes after each step, as a number or a rising list.
    wait : float or "steady", optional
        The time of the first step, or ``"steady"`` for the steady state.
    start, step : float, optional
        As for :func:`simulate`.
    tolerance, realizations, seed, method, observables, wall_time, rank, frame, verify
        How each point is sampled, as for :func:`simulate`. A tolerance is needed, and applies to the correlation.
    store, overwrite, scheduler, workers, cluster, progress
        Where the result is kept and where the work runs, as for :func:`run`.

    Returns
    -------
    xarray.Dataset
        The complex variable ``correlation`` with its errors. The list of delays after step k is the dimension
        ``delay_k``, and a number is a coordinate of that name. A point is trusted as a whole or not at all.

    Notes
    -----
    With G(t) for the evolution of system and baths together, and A_k for what step k does, the result is

        tr[measured G(t_n) A_n … G(t_1) A_1 ρ(wait)]

    For a constant H, states go forwards through the first delays, and the measured operator goes backwards through
    the others. A grid of two delays then takes two evolutions. If H changes, it takes one for each first delay.

    Examples
    --------
    A spin echo undoes a constant bias when both delays are equal.

    >>> import numpy as np, sse_dask as sse
    >>> sx, up = np.array([[0, 1], [1, 0]]), np.array([[0, 1], [0, 0]])
    >>> steps, free = [(up, "left"), (sx, "both")], sse.Spin(0, "-z")
    >>> ds = sse.multitime(free, sse.OhmicBath(0, 5), steps, up, [1, [0, 1]], sse.Drive(np.pi), tolerance=1e-3)
    >>> ds.correlation.dims, ds.correlation.real.round(3).values.tolist()
    (('delay_2',), [-1.0, 1.0])
    """
    return executed(scan_of("multitime", locals()), locals())


def g2(
    model: Model,
    bath: AnyBath,
    a: MatrixLike,
    times: ArrayLike,
    drive: Drive | None = None,
    *,
    wait: float | str = "steady",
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
    """Return the second-order coherence of emitted light, with errors, over every scanned number.

    Parameters
    ----------
    model, bath, drive
        As for :func:`simulate`. The model cannot be the array.
    a : array_like or Qobj
        The operator that acts when a photon is emitted, such as σ₋.
    times : array_like
        The rising lags τ, from 0 on.
    wait : float or "steady", optional
        The time t of the first photon. By default it is emitted in the steady state.
    start, step : float, optional
        As for :func:`simulate`.
    tolerance, realizations, seed, method, observables, wall_time, rank, frame, verify
        How each point is sampled, as for :func:`simulate`. A tolerance is needed, and applies to g² itself.
    store, overwrite, scheduler, workers, cluster, progress
        Where the result is kept and where the work runs, as for :func:`run`.

    Returns
    -------
    xarray.Dataset
        The variable ``g2`` over ``time``, with its errors. A point at which nothing is emitted has ``failed``.

    Notes
    -----
    The result is

        g²(τ) = ⟨a†(t) a†(t + τ) a(t + τ) a(t)⟩ / (⟨a†a(t)⟩ ⟨a†a(t + τ)⟩)

    Examples
    --------
    A driven two-level atom never emits two photons at once.

    >>> import numpy as np, sse_dask as sse
    >>> down = np.array([[0, 0], [1, 0]])
    >>> ds = sse.g2(sse.Spin(1, collapse=[down]), sse.OhmicBath(0, 5), down, [0, 30], tolerance=1e-3)
    >>> abs(ds.g2).round(3).values.tolist()
    [0.0, 1.0]
    """
    return executed(scan_of("g2", locals()), locals())


def absorption(
    model: Model,
    bath: AnyBath,
    dipole: MatrixLike,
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
    """Return the linear absorption of the steady state, with errors, over every scanned number.

    Parameters
    ----------
    model, bath, drive
        As for :func:`steady_state` without a period. An electronic ground state is its own steady state.
    dipole : array_like or Qobj
        The Hermitian dipole d, or only its part that excites the system. With that part, H may be written in a
        rotating frame.
    frequencies : array_like
        The rising angular frequencies ω.
    tolerance, realizations, seed, method, observables, wall_time, rank, frame, verify
        How each point is sampled, as for :func:`simulate`. A tolerance is needed, and is relative to the largest
        value at these frequencies.
    store, overwrite, scheduler, workers, cluster, progress
        Where the result is kept and where the work runs, as for :func:`run`.

    Returns
    -------
    xarray.Dataset
        The variable ``absorption`` over ``omega``, with its errors.

    Notes
    -----
    The result is absorption less stimulated emission, and has its lines at positive ω:

        A(ω) = 2 Re ∫_0^∞ exp(iωt) ⟨[d†(t), d(0)]⟩ dt

    For a Hermitian d, it is twice the imaginary part of the susceptibility.

    Examples
    --------
    A level that decays at the rate 1 has a Lorentzian line with the height 4.

    >>> import numpy as np, sse_dask as sse
    >>> up = np.array([[0, 1], [0, 0]])
    >>> atom = sse.Spin(0, collapse=[up.T])
    >>> ds = sse.absorption(atom, sse.OhmicBath(0, 5), up, [1.5, 2], sse.Drive(2), tolerance=1e-3)
    >>> ds.absorption.round(3).values.tolist()
    [2.0, 4.0]
    """
    return executed(scan_of("absorption", locals()), locals())


def spectrum_2d(
    model: Model,
    bath: AnyBath,
    dipole: MatrixLike,
    omega_1: ArrayLike,
    omega_3: ArrayLike | None = None,
    drive: Drive | None = None,
    *,
    waiting: float | ArrayLike = 0.0,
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
    """Return the two-dimensional spectra of the steady state, with errors, over every scanned number.

    Parameters
    ----------
    model, bath, drive
        As for :func:`absorption`. Absorption by excited states needs the doubly excited levels in the model.
    dipole : array_like or Qobj
        The part d₊ of the dipole that excites the system. Of a Hermitian dipole, the part that raises H is taken.
    omega_1 : array_like
        The rising excitation frequencies.
    omega_3 : array_like, optional
        The rising detection frequencies. By default they are the same.
    waiting : float or array_like, optional
        The time t₂ between the second pulse and the third, or a rising list of them.
    tolerance, realizations, seed, method, observables, wall_time, rank, frame, verify
        How each point is sampled, as for :func:`simulate`. A tolerance is needed, and is relative to the largest
        value of each spectrum.
    store, overwrite, scheduler, workers, cluster, progress
        Where the result is kept and where the work runs, as for :func:`run`.

    Returns
    -------
    xarray.Dataset
        ``absorptive``, and the complex ``rephasing`` and ``nonrephasing``, over ``omega_1`` and ``omega_3``, with their
        errors. A list of waiting times is the dimension ``waiting``. A point is trusted as a whole or not at all.

    Notes
    -----
    The three pulses are short and weak. With d₋ = d₊†, the commutators V± = [d±, ·] and the evolution G,

        rephasing = ∫∫ exp(−iω₁t₁ + iω₃t₃) tr[d₋ G(t₃) V₊ G(t₂) V₊ G(t₁) V₋ ρ] dt₁ dt₃

    ``nonrephasing`` has +iω₁t₁, and its first two commutators exchanged. ``absorptive`` is the real part of their sum,
    in which bleaching and stimulated emission are positive.

    Examples
    --------
    For two levels at t₂ = 0, the absorptive spectrum is the product of two absorption lines.

    >>> import numpy as np, sse_dask as sse
    >>> up = np.array([[0, 1], [0, 0]])
    >>> atom = sse.Spin(0, collapse=[up.T])
    >>> ds = sse.spectrum_2d(atom, sse.OhmicBath(0, 5), up, [1.5, 2], drive=sse.Drive(2), tolerance=1e-3)
    >>> ds.absorptive.round(3).values.tolist()
    [[4.0, 8.0], [8.0, 16.0]]
    """
    return executed(scan_of("spectrum_2d", locals()), locals())
