"""The Python entry points for run files, dynamics and the thermal state."""

from collections.abc import Mapping, Sequence

import xarray as xr
from numpy.typing import ArrayLike

from sse_dask.front.calls import executed, scan_of
from sse_dask.front.runfile import Source
from sse_dask.front.schedulers import Scheduler
from sse_dask.methods.method import Method
from sse_dask.paths import PathName
from sse_dask.physics.baths.descriptions import Bath
from sse_dask.physics.from_qutip.environments import Environment
from sse_dask.physics.inputs.functions import UserFunction
from sse_dask.physics.inputs.states import MatrixLike
from sse_dask.physics.models.descriptions import Model
from sse_dask.physics.pulses.descriptions import Drive

AnyBath = Bath | Environment | UserFunction | Sequence[tuple[object, MatrixLike]]


def run(
    run_file: Source,
    store: PathName | None = None,
    *,
    overrides: Mapping[str, object] | None = None,
    overwrite: bool = False,
    scheduler: Scheduler = None,
    workers: int | None = None,
    cluster: Source | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Run a run file, or a mapping with the same sections.

    Parameters
    ----------
    run_file : str, path or mapping
        The file, or its sections.
    store : str or path, optional
        A Zarr folder in which progress is saved. The same call then resumes or extends it.
    overrides : mapping, optional
        New values by dotted key, such as ``"bath.alpha"``.
    overwrite : bool, optional
        Whether to replace the store instead of continuing it.
    scheduler, workers, cluster
        Where the work runs, as for :func:`connect`.
    progress : bool, optional
        Whether to report how far the run has come.

    Returns
    -------
    xarray.Dataset
        The result of the question that the file asks, over every scanned number. A :class:`ResultWarning` names any
        point that is neither ``converged`` nor ``complete``.

    Raises
    ------
    InputError
        If the run is wrong or too large, or the store holds another. Nothing has then been changed.

    Examples
    --------
    >>> import sse_dask as sse
    >>> sections = {"model": {"kind": "spin"}, "bath": {"alpha": [0.05, 0.1], "omega_c": 5}, "time": {"end": 2}}
    >>> sse.run(sections, overrides={"sampling.tolerance": 0.01}).sz.dims
    ('alpha', 'time', 'spin')
    """
    return executed(scan_of("run", locals()), locals())


def simulate(
    model: Model,
    bath: AnyBath,
    times: ArrayLike | None = None,
    drive: Drive | None = None,
    *,
    tolerance: float | None = None,
    realizations: int | None = None,
    seed: int | None = None,
    step: float | None = None,
    start: float = 0.0,
    method: str | Method | None = None,
    observables: str | Sequence[str] | None = None,
    wall_time: float | None = None,
    ensemble: int | None = None,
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
    """Return the reduced density matrix and its observables in time, with errors, over every scanned number.

    Parameters
    ----------
    model : Model
        A :class:`Spin`, :class:`Dimer`, :class:`Cluster`, :class:`Array` or :class:`CustomModel`.
    bath : Bath, function or list
        One of this package's baths, a function J(ω), a QuTiP environment, or a list of (bath, operator).
    times : array_like or int
        The rising output times. For a sweep to ``drive.epsilon1``, it is the number of outputs.
    drive : Drive, optional
        The bias ε(t) and a factor on Δ. The default is no bias.
    tolerance : float, optional
        The largest standard error of any population, or of the variables named in ``observables``.
    realizations : int, optional
        The count, or with a tolerance the cap. Give one of the two, or both.
    seed : int, optional
        The seed of all random numbers. By default one is drawn, and recorded.
    step : float, optional
        An upper bound on the time step, in place of the automatic choice.
    start : float, optional
        The time at which the initial state holds.
    method : str, SSE, Histories or Cascade, optional
        ``"sse"`` (also ``"fields"`` or ``"exact"``), ``"histories"``, ``"cascade"``, ``"auto"``, ``"scaling"``, or an
        :class:`SSE`, :class:`Histories` or :class:`Cascade` with its options. The default is the SSE. With a tolerance,
        a point goes on to the histories or the cascade if the SSE cannot take it, ends ``unreliable``, or is forecast
        to need 20 times as long.
    observables : str or sequence of str, optional
        The variables that the tolerance applies to.
    wall_time : float, optional
        The number of seconds after which the run saves and stops.
    ensemble : int, optional
        The size of the array's ensembles, as for :class:`SSE`.
    rank, frame
        The rank and the frame of the bath's memory, as for :class:`Histories`.
    heat : bool, optional
        Whether to add ``heat_current``, ``interaction_energy`` and ``heat`` for each bath, and ``system_energy``. The
        current flows into the bath, and ``heat`` is the bath's gain since the start. The histories then answer, and
        the tolerance also applies to these variables, relative to their size.
    verify : bool, optional
        Whether to answer each point a second time, by an independent method or frame where one can. This adds
        ``verified_by`` and ``verified_until``, and changes no value. A point is ``unreliable`` from the first time at
        which the two answers clearly disagree.
    store, overwrite, scheduler, workers, cluster, progress
        Where the result is kept and where the work runs, as for :func:`run`.

    Returns
    -------
    xarray.Dataset
        ``rho``, ``population`` and the model's observables, each with its errors, and a ``status`` for each point.

    Raises
    ------
    InputError
        If an argument is wrong, or no method can take a point. Nothing has then been written.

    Notes
    -----
    The result is ρ(t) = tr_B [U(t) ρ(0) ⊗ ρ_B U†(t)], where ρ_B is thermal and U is the evolution under

        H(t) + S Σ_k λ_k (b_k + b_k†) + Σ_k ω_k b_k† b_k

    Examples
    --------
    >>> import sse_dask as sse
    >>> ds = sse.simulate(sse.Dimer(), sse.OhmicBath([0.02, 0.06], omega_c=20), [0, 1, 2], tolerance=0.01, seed=1)
    >>> ds.p_T_plus.dims, ds.status.values.tolist()
    (('alpha', 'time'), ['converged', 'converged'])
    """
    return executed(scan_of("simulate", locals()), locals())


def equilibrate(
    model: Model,
    bath: AnyBath,
    drive: Drive | None = None,
    *,
    tolerance: float | None = None,
    realizations: int | None = None,
    seed: int | None = None,
    method: str | Method | None = None,
    observables: str | Sequence[str] | None = None,
    wall_time: float | None = None,
    sweeps: int | None = None,
    burn_in: int | None = None,
    verify: bool = False,
    store: PathName | None = None,
    overwrite: bool = False,
    scheduler: Scheduler = None,
    workers: int | None = None,
    cluster: Source | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Return the thermal state of spins and bath at the bath's temperature, with errors, over every scanned number.

    Parameters
    ----------
    model : Model
        Spins as for :func:`simulate`, but no custom model. Its ``initial`` plays no part.
    bath : Bath or function
        One bath, with a positive temperature.
    drive : Drive, optional
        A constant bias.
    tolerance, realizations, seed, method, observables, wall_time
        How each point is sampled, as for :func:`simulate`. A realization is a Markov chain, and there is only one
        method. The tolerance applies to ``sx``, ``sz``, ``szsz``, ``population`` and ``m2``.
    sweeps, burn_in : int, optional
        The sweeps that each chain measures, and those that it discards first. The length is chosen and checked unless
        one of them is given.
    verify : bool, optional
        As for :func:`simulate`. No second method finds the thermal state, so ``verified_by`` stays empty.
    store, overwrite, scheduler, workers, cluster, progress
        Where the result is kept and where the work runs, as for :func:`run`.

    Returns
    -------
    xarray.Dataset
        ``sx``, ``sz``, ``szsz``, ``population``, ``m2``, ``m4`` and ``susceptibility``, each with its errors.

    Notes
    -----
    The state is ρ = tr_B exp(−H/T) / Z, with the H of spins and bath together. It is sampled as paths of the spins in
    imaginary time, which has no time step.

    Examples
    --------
    >>> import sse_dask as sse
    >>> ds = sse.equilibrate(sse.Dimer(K=[-1, 1]), sse.OhmicBath(0.02, 10, temperature=0.2), tolerance=0.01, seed=1)
    >>> (ds.szsz > 0).values.tolist()
    [False, True]
    """
    return executed(scan_of("equilibrate", locals()), locals())
