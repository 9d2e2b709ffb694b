"""The Python entry points."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager

import xarray as xr
from numpy.typing import ArrayLike

from sse_dask.errors import InputError, ResultWarning
from sse_dask.execution.backends import Backend
from sse_dask.execution.driver import execute
from sse_dask.execution.forecast import Forecast, forecast
from sse_dask.front import summary
from sse_dask.front.progress import progress_bar
from sse_dask.front.runfile import Source, read_run
from sse_dask.front.schedulers import Scheduler, connect
from sse_dask.paths import PathName
from sse_dask.physics.baths import Bath
from sse_dask.physics.composites import as_bath
from sse_dask.physics.drives import Drive
from sse_dask.physics.environments import Environment
from sse_dask.physics.functions import UserFunction
from sse_dask.physics.models import Model
from sse_dask.physics.section import read_section
from sse_dask.physics.states import MatrixLike
from sse_dask.physics.values import brief, is_sequence
from sse_dask.results.glance import Glance
from sse_dask.spec.questions import Equilibrium, Time
from sse_dask.spec.run import Run
from sse_dask.spec.sections import Sampling

AnyBath = Bath | Environment | UserFunction | Sequence[tuple[object, MatrixLike]]


def execute_run(
    run: Run, store: PathName | None, overwrite: bool, progress: bool, workers: AbstractContextManager[Backend]
) -> xr.Dataset:
    if overwrite and store is None:
        raise InputError("overwrite=True needs a store.")
    with progress_bar(progress) as report:
        ds = execute(run, workers, store, overwrite=overwrite, report=report)
    result = Glance.of(ds)
    if summary.doubtful(result):
        warnings.warn("\n".join([summary.counts(result), *summary.advice(result)]), ResultWarning, stacklevel=3)
    return ds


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
    """Run a run file, or a mapping with the same sections, and return its dataset.

    - ``run_file`` is the path or the mapping.
    - ``store`` is a Zarr folder in which progress is saved. The same call then resumes or extends it.
    - ``overrides`` maps dotted keys such as ``"bath.alpha"`` to new values.
    - ``overwrite`` replaces the store instead of continuing it.
    - ``scheduler``, ``workers`` and ``cluster`` say where the work runs, as for :func:`connect`.
    - ``progress`` reports how far the run has come.

    A :class:`ResultWarning` names any point that is neither ``converged`` nor ``complete``.
    """
    return execute_run(read_run(run_file, overrides), store, overwrite, progress, connect(scheduler, workers, cluster))


def described_sections(model: object, bath: object, drive: object) -> tuple[Model, Bath, Drive]:
    """The three physical arguments as sections."""
    if drive is None:
        drive = Drive()
    if not isinstance(model, Model):
        raise InputError(f"model is {brief(model)}, but it must be a model such as sse_dask.Dimer().")
    if not isinstance(drive, Drive):
        raise InputError(f"drive is {brief(drive)}, but it must be a drive such as sse_dask.Drive(v=2).")
    return model, as_bath(bath), drive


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
    method: str | None = None,
    observables: str | Sequence[str] | None = None,
    wall_time: float | None = None,
    ensemble: int | None = None,
    rank: int | None = None,
    store: PathName | None = None,
    overwrite: bool = False,
    scheduler: Scheduler = None,
    workers: int | None = None,
    cluster: Source | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """A dataset of the reduced density matrix and its observables, with errors, over every scanned number.

    - ``model`` is a :class:`Spin`, :class:`Dimer`, :class:`Cluster`, :class:`Array` or :class:`CustomModel`.
    - ``bath`` is one of this package's baths, a function J(ω), a QuTiP environment, or a list of (bath, operator).
    - ``times`` are the rising output times. For a sweep to ``drive.epsilon1``, it is the number of outputs.
    - ``drive`` is a :class:`Drive`. The default is no bias.
    - ``tolerance`` is the largest standard error of any population, or of the variables named in ``observables``.
    - ``realizations`` is the count, or with a tolerance the cap. Give one of the two, or both.
    - ``seed`` fixes the random numbers. By default one is drawn, and recorded.
    - ``step`` is an upper bound on the time step, in place of the automatic choice.
    - ``start`` is the time at which the initial state holds.
    - ``method`` is ``"fields"`` (or ``"exact"``), ``"histories"``, ``"auto"`` or ``"scaling"``. The default is the
      fields wherever they can take the input, and the histories elsewhere.
    - ``wall_time`` is the number of seconds after which the run saves and stops.
    - ``ensemble`` fixes the size of the array's ensembles, and ``rank`` that of the histories' memory.

    The other keywords are those of :func:`run`.

    >>> import sse_dask as sse
    >>> ds = simulate(sse.Dimer(), sse.OhmicBath([0.02, 0.06], omega_c=20), [0, 1, 2], tolerance=0.01, seed=1)
    >>> ds.p_T_plus.dims, ds.status.values.tolist()
    (('alpha', 'time'), ['converged', 'converged'])
    """
    sections = described_sections(model, bath, drive)
    if sections[2].epsilon1 is not None and not is_sequence(times):
        time = read_section(Time, {"points": times, "step": step, "start": start})
    else:
        time = Time(times=times, step=step, start=start)
    sampling = Sampling(
        tolerance=tolerance,
        realizations=realizations,
        seed=seed,
        method=method,
        observables=observables,
        wall_time=wall_time,
        ensemble=ensemble,
        rank=rank,
    )
    described = Run.checked(*sections, time, sampling)
    return execute_run(described, store, overwrite, progress, connect(scheduler, workers, cluster))


def equilibrate(
    model: Model,
    bath: AnyBath,
    drive: Drive | None = None,
    *,
    tolerance: float | None = None,
    realizations: int | None = None,
    seed: int | None = None,
    method: str | None = None,
    observables: str | Sequence[str] | None = None,
    wall_time: float | None = None,
    sweeps: int | None = None,
    burn_in: int | None = None,
    store: PathName | None = None,
    overwrite: bool = False,
    scheduler: Scheduler = None,
    workers: int | None = None,
    cluster: Source | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """The thermal state of spins and bath at the bath's temperature, with errors, over every scanned number.

    Returns a dataset of ``sx``, ``sz``, ``szsz``, ``population``, ``m2``, ``m4`` and ``susceptibility``. The
    ``tolerance`` applies to the first five. ``drive`` may hold a constant bias, and the model's ``initial`` plays no
    part. A realization is a Markov chain, which discards ``burn_in`` sweeps and then measures ``sweeps``. Its length is
    chosen and checked unless one of them is given. The other arguments are those of :func:`simulate`.

    >>> import sse_dask as sse
    >>> ds = equilibrate(sse.Dimer(K=[-1, 1]), sse.OhmicBath(0.02, 10, temperature=0.2), tolerance=0.01, seed=1)
    >>> (ds.szsz > 0).values.tolist()
    [False, True]
    """
    sampling = Sampling(tolerance, realizations, seed, method, observables, wall_time)
    described = Run.checked(*described_sections(model, bath, drive), Equilibrium(sweeps, burn_in), sampling)
    return execute_run(described, store, overwrite, progress, connect(scheduler, workers, cluster))


def estimate(run_file: Source, *, overrides: Mapping[str, object] | None = None) -> Forecast:
    """Forecast a run's steps, realizations, core-hours and memory, from a short pilot on one core.

    ``run_file`` and ``overrides`` are those of :func:`run`. Returns an object with the attributes ``points``,
    ``realizations`` and ``core_hours`` of the whole run, ``task_bytes`` and ``result_bytes`` for the memory, and
    ``pilots``, each of which has the ``label``, ``steps``, ``realizations`` and ``core_seconds`` of one point.
    """
    return forecast(read_run(run_file, overrides))
