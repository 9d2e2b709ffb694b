"""Where and how thoroughly a study runs."""

import hashlib
import json
import os
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

import sse_dask as sse
from sse_dask.front.schedulers import Scheduler
from sse_dask.paths import local_path
from sse_dask.physics.baths import Bath
from sse_dask.physics.models import Model
from sse_dask.statistics.verdict import GOOD

from .critical import critical_coupling

EFFORT = {"quick": 1, "standard": 6, "full": 600}  # the factor on every count of realizations
HISTORIES_GAIN = {"quick": 1, "standard": 4, "full": 40}  # divides their tolerance, since a digit costs them little
CRITICAL_SECONDS = 100  # that the search for one α_c may take at the quick quality
WARMING = 4  # a ground state is checked at this many times its temperature
NAME_DIGITS = 16  # of the hash in a store's name. Changing the hash would orphan the runs that are stored

NO_BATH = sse.OhmicBath(0, 1)


@dataclass
class Lab:
    """Where and how thoroughly a study runs: the first argument of each study's ``compute``.

    With a ``folder``, every run is stored there under a name made from its physics, and so resumes. ``quality`` is
    "quick", "standard" or "full", which multiply each count by 1, 6 and 600, and tighten each tolerance to match.
    ``scheduler``, ``seed`` and ``progress`` are passed to every run. ``doubtful`` counts the points so far that were
    neither converged nor complete.
    """

    folder: str | os.PathLike | None = None
    quality: str = "quick"
    scheduler: Scheduler = None  # anything that ``sse_dask.simulate`` takes as one
    seed: int = 1
    progress: bool = False
    doubtful: int = 0

    def __post_init__(self) -> None:
        if self.quality not in EFFORT:
            raise sse.InputError(f"quality is {self.quality!r}, but it must be one of {', '.join(EFFORT)}.")

    @property
    def is_quick(self) -> bool:
        """Whether the quality is the lowest, at which a study may cut corners."""
        return self.quality == "quick"

    def _store(
        self, model: Model, bath: Bath, times: ArrayLike, drive: sse.Drive | None, options: dict[str, Any]
    ) -> Path | None:
        """Where a run is kept. The name leaves out the tolerance and the count, so a higher quality extends it."""
        is_bare = getattr(bath, "alpha", None) == 0  # such a run is as quick to repeat as to store
        if self.folder is None or is_bare:
            return None
        tables = [None if part is None else part.table() for part in (model, bath, drive)]
        physics = [tables, np.asarray(times).tolist(), options]
        text = json.dumps([physics, self.seed], sort_keys=True)
        name = hashlib.sha256(text.encode()).hexdigest()[:NAME_DIGITS]
        return local_path(self.folder, "The folder") / f"{model.kind}-{name}.zarr"

    def simulate(
        self,
        model: Model,
        bath: Bath,
        times: ArrayLike,
        drive: sse.Drive | None = None,
        *,
        tolerance: float | None = None,
        realizations: int = 200_000,
        **options: Any,
    ) -> xr.Dataset:
        """``sse_dask.simulate``, with the tolerance and the count given for the quick quality."""
        return self.simulate_as_given(
            model,
            bath,
            times,
            drive,
            tolerance=self._tightened(tolerance),
            realizations=realizations * EFFORT[self.quality],
            **options,
        )

    def histories(
        self,
        model: Model,
        bath: Bath,
        times: ArrayLike,
        drive: sse.Drive | None = None,
        *,
        tolerance: float,
        **options: Any,
    ) -> xr.Dataset:
        """``sse_dask.simulate`` by the histories, with the tolerance given for the quick quality."""
        tightened = tolerance / HISTORIES_GAIN[self.quality]
        return self.simulate_as_given(model, bath, times, drive, tolerance=tightened, method="histories", **options)

    def simulate_as_given(
        self,
        model: Model,
        bath: Bath,
        times: ArrayLike,
        drive: sse.Drive | None = None,
        *,
        tolerance: float | None = None,
        realizations: int | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """``sse_dask.simulate``, for a study that sets the effort at each quality itself."""
        store = self._store(model, bath, times, drive, options)
        goal = {"tolerance": tolerance, "realizations": realizations}
        return self._run(sse.simulate, model, bath, times, drive, store=store, **goal, **options)

    def equilibrate(
        self,
        model: Model,
        bath: Bath,
        *,
        tolerance: float | None = None,
        realizations: int = 16_384,
        **options: Any,
    ) -> xr.Dataset:
        """``sse_dask.equilibrate``, with the tolerance and the count given for the quick quality."""
        count = realizations * EFFORT[self.quality]
        return self.equilibrate_as_given(
            model, bath, tolerance=self._tightened(tolerance), realizations=count, **options
        )

    def equilibrate_as_given(
        self,
        model: Model,
        bath: Bath,
        *,
        tolerance: float | None = None,
        realizations: int | None = None,
        drive: sse.Drive | None = None,
        is_kept: bool = True,
        **options: Any,
    ) -> xr.Dataset:
        """``sse_dask.equilibrate``, for a study that sets the effort itself. A very short run need not be kept."""
        store = self._store(model, bath, [], drive, options) if is_kept else None  # no dynamics has no times
        goal = {"tolerance": tolerance, "realizations": realizations}
        return self._run(sse.equilibrate, model, bath, drive, store=store, **goal, **options)

    def ground_state(
        self, model: Model, bath: Bath, name: str, *, temperature: float, tolerance: float, **options: Any
    ) -> xr.Dataset:
        """A variable at this low temperature. ``X_drift`` is its change on cooling from four times that.

        ``X_error`` is the full error bar, plus as much of the drift as exceeds its own standard error.
        """
        cold, warm = (
            self.equilibrate(model, bath.at(temperature=T), tolerance=tolerance, observables=name, **options)
            for T in (temperature, WARMING * temperature)
        )
        drift = cold[name] - warm[name]
        drift_stderr = np.hypot(cold[f"{name}_stderr"], warm[f"{name}_stderr"])
        derived = {
            f"{name}_drift": drift,
            f"{name}_drift_stderr": drift_stderr,
            f"{name}_error": sse.error_bar(cold, name) + np.maximum(abs(drift) - drift_stderr, 0),
            "trusted": sse.trusted(cold) & sse.trusted(warm),
        }
        return cold[[name, f"{name}_stderr", "status"]].assign(derived).drop_attrs()

    def critical_coupling(self, model: Model, bath: Bath, tolerance: float) -> xr.Dataset:
        """``critical``, its error, its status and the ``transition``. The tolerance is that of the quick quality."""
        effort = EFFORT[self.quality]
        store = None if self.folder is None else local_path(self.folder, "The folder") / "critical-coupling"
        goal = {"tolerance": self._tightened(tolerance), "core_seconds": CRITICAL_SECONDS * effort}
        ds = self._run(critical_coupling, model, bath, store=store, **goal)
        names = {"alpha_c": "critical", "alpha_c_error": "critical_error", "status": "critical_status"}
        return ds[[*names, "transition"]].rename(names).drop_attrs()

    def _tightened(self, tolerance: float | None) -> float | None:
        return tolerance and tolerance / np.sqrt(EFFORT[self.quality])

    def _turn_at(self, store: Path) -> AbstractContextManager:
        """Held during a run into this store. A study that runs alone waits for no other."""
        return nullcontext()

    def _run(self, function: Callable[..., xr.Dataset], *physics: object, **options: Any) -> xr.Dataset:
        turn = nullcontext() if options["store"] is None else self._turn_at(options["store"])
        with turn, warnings.catch_warnings():
            warnings.simplefilter("ignore", sse.ResultWarning)  # the figure marks them
            ds = function(*physics, seed=self.seed, scheduler=self.scheduler, progress=self.progress, **options)
        self.doubtful += int((~ds.status.isin(GOOD)).sum())
        return ds
