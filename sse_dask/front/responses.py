"""The Python entry points for steady states, correlations and spectra. The histories answer them all."""

from collections.abc import Sequence

import xarray as xr
from numpy.typing import ArrayLike

from sse_dask.front.api import AnyBath, described_sections, execute_run
from sse_dask.front.runfile import Source
from sse_dask.front.schedulers import Scheduler, connect
from sse_dask.paths import PathName
from sse_dask.physics.drives import Drive
from sse_dask.physics.models import Model
from sse_dask.physics.states import MatrixLike
from sse_dask.spec.questions import Correlated, Spectral, Steady
from sse_dask.spec.run import Run
from sse_dask.spec.sections import Sampling


def steady_state(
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
    rank: int | None = None,
    store: PathName | None = None,
    overwrite: bool = False,
    scheduler: Scheduler = None,
    workers: int | None = None,
    cluster: Source | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """The state that the model's start relaxes to, as a dataset like that of :func:`simulate` but without time.

    ``drive`` may hold a constant bias. What the dynamics conserves keeps its initial value. A point that does not get
    there is ``unreliable``. It needs a ``tolerance``. The other arguments are those of :func:`simulate`.

    >>> import sse_dask as sse
    >>> ds = steady_state(sse.Spin(), sse.OhmicBath(0.05, 5, temperature=0.5), tolerance=0.002)
    >>> round(ds.sx.item(), 1)
    -0.7
    """
    sampling = Sampling(tolerance, realizations, seed, method, observables, wall_time, rank=rank)
    described = Run.checked(*described_sections(model, bath, drive), Steady(), sampling)
    return execute_run(described, store, overwrite, progress, connect(scheduler, workers, cluster))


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
    method: str | None = None,
    observables: str | Sequence[str] | None = None,
    wall_time: float | None = None,
    rank: int | None = None,
    store: PathName | None = None,
    overwrite: bool = False,
    scheduler: Scheduler = None,
    workers: int | None = None,
    cluster: Source | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """⟨a(wait + t) b(wait)⟩ at the lags t in ``times``, as the complex variable ``correlation`` of a dataset.

    The operators ``a`` and ``b`` are in the basis of ``rho``. ``wait`` is a time, or ``"steady"``. The bath keeps its
    memory across b, so this does not rest on the quantum regression theorem. It needs a ``tolerance``, which applies to
    the correlation. The other arguments are those of :func:`simulate`.
    """
    question = Correlated(a, b, wait, times=times, step=step, start=start)
    sampling = Sampling(tolerance, realizations, seed, method, observables, wall_time, rank=rank)
    described = Run.checked(*described_sections(model, bath, drive), question, sampling)
    return execute_run(described, store, overwrite, progress, connect(scheduler, workers, cluster))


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
    method: str | None = None,
    observables: str | Sequence[str] | None = None,
    wall_time: float | None = None,
    rank: int | None = None,
    store: PathName | None = None,
    overwrite: bool = False,
    scheduler: Scheduler = None,
    workers: int | None = None,
    cluster: Source | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """2 Re ∫_0^∞ exp(−iωt) [⟨a(t) b(0)⟩ − ⟨a⟩⟨b⟩] dt in the steady state, as a dataset's variable ``spectrum``.

    The rising ``frequencies`` become its dimension ``omega``. The operators are in the basis of ``rho``.
    With a = σ₊ and b = σ₋ it is the light that is emitted, and has its lines at positive ω. The ``tolerance`` is in the
    spectrum's own unit, which is a time. A line of no width at ω = 0, from a conserved quantity, is left out.
    ``drive`` may hold a constant bias. The other arguments are those of :func:`simulate`.
    """
    sampling = Sampling(tolerance, realizations, seed, method, observables, wall_time, rank=rank)
    described = Run.checked(*described_sections(model, bath, drive), Spectral(a, b, frequencies), sampling)
    return execute_run(described, store, overwrite, progress, connect(scheduler, workers, cluster))
