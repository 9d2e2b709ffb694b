"""The thermal averages that a search for α_c asks for, each of which is sampled once and kept.

A *level* is the index of a temperature, counted from the warmest. A *run* is one call of ``equilibrate`` with a seed of
its own, and a *measurement* pools all the runs at one α and level. A search that is repeated asks for the same runs in
the same order, and finds them in its folder.
"""

import hashlib
import json
import math
import warnings
from collections import defaultdict
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import xarray as xr

import sse_dask as sse
from sse_dask.front.schedulers import Scheduler
from sse_dask.paths import write_output
from sse_dask.physics.models.descriptions import Model

from .criteria import COOLING

WARMEST_BETA = 1  # in units of 1/Δ, or of 1/ω_c if that is longer. Warmer spins hardly flip
FEWEST_CHAINS = 24  # in a run; their 12 pairs give its standard error to about 20%
MOST_CHAINS = 512  # in a run, and one run is all that an interruption can lose
SHORTEST, USUAL_LONGEST, LONGEST = 128, 4096, 32_768  # sweeps of a chain. The last is for chains that mix slowly
LENGTHENING = 4  # the factor by which chains grow if they still remember their start
BURN_IN_SHARE = 4  # a chain's length over its burn-in, which is also at least half of the least length
FIRST_SWEEPS = FEWEST_CHAINS * SHORTEST  # the least that a measurement is made from

# The forecast of a run's time uses no clock, so that a seed fixes the result. It holds to a factor of about two.
CHAIN_SECONDS = 1.5e-3
SWEEP_SECONDS = 1e-7  # for each spin and each unit of βΔ
PAIR_SECONDS = 2e-8  # added to SWEEP_SECONDS for each other spin
FRUSTRATED_FACTOR = 2.5  # for the further moves at K < 0


class OutOfTime(Exception):
    """The next run would take the search beyond its budget."""


@dataclass(frozen=True)
class Measurement:
    sweeps: int  # of all chains together
    m2: float
    m2_stderr: float
    S2: float  # ⟨S²⟩
    S4: float
    is_trusted: bool

    @classmethod
    def of(cls, ds: xr.Dataset) -> "Measurement":
        S = np.array([_total_spin(state) for state in ds.state.values.tolist()])
        population = ds.population.values
        m2 = float(ds.m2), float(ds.m2_stderr)
        moments = float(population @ S**2), float(population @ S**4)
        return cls(int(ds.realizations) * int(ds.sweeps), *m2, *moments, bool(sse.trusted(ds)))

    @property
    def relative_error(self) -> float:
        """The relative error of ⟨m²⟩.

        Where tunnelling is rare no chain may have seen it, so this includes the change that one such sweep would make.
        """
        return float(np.hypot(self.m2_stderr / self.m2, 1 / self.sweeps))

    def pooled(self, other: "Measurement") -> "Measurement":
        """Combine two measurements, weighted by their sweeps. Weights from the measured errors would bias the mean."""
        sweeps = self.sweeps + other.sweeps
        ours, theirs = self.sweeps / sweeps, other.sweeps / sweeps
        return Measurement(
            sweeps=sweeps,
            m2=ours * self.m2 + theirs * other.m2,
            m2_stderr=float(np.hypot(ours * self.m2_stderr, theirs * other.m2_stderr)),
            S2=ours * self.S2 + theirs * other.S2,
            S4=ours * self.S4 + theirs * other.S4,
            is_trusted=self.is_trusted and other.is_trusted,
        )


def _total_spin(state: str | float) -> float:
    """Return S for the label of a state, which is a string of signs or, for many spins, S itself."""
    return (state.count("+") - state.count("-")) / 2 if isinstance(state, str) else state


class Measurements:
    """A cache of the measurements for one model and bath, which samples more on demand within a time budget.

    Nothing but α may be scanned. ``deltas`` holds each spin's |Δ|.
    """

    def __init__(
        self,
        model: Model,
        bath: sse.OhmicBath,
        deltas: list[float],
        *,
        seed: int,
        folder: Path | None,
        scheduler: Scheduler,
        core_seconds: float,
    ) -> None:
        self.model, self.bath, self.deltas = model, bath, deltas
        self.seed, self.folder, self.scheduler = seed, folder, scheduler
        self.seconds_left = core_seconds
        self.mu_per_alpha = bath.at(alpha=1.0).mu
        self._pooled: dict[tuple[float, int], Measurement] = {}
        self._runs: dict[tuple[float, int], int] = defaultdict(int)
        self._least_length: dict[int, int] = defaultdict(lambda: SHORTEST)  # of a chain, at each level

    def beta(self, level: int) -> float:
        assert isinstance(self.bath.omega_c, float)
        return WARMEST_BETA * COOLING**level / min(max(self.deltas), self.bath.omega_c)

    def at(self, alpha: float, level: int, sweeps: int) -> Measurement:
        """Return the measurement at this α and temperature level, sampling until it has at least this many sweeps."""
        key = alpha, level
        while key not in self._pooled or self._pooled[key].sweeps < sweeps:
            known = self._pooled.get(key)
            new = self._well_mixed(alpha, level, sweeps - (known.sweeps if known else 0))
            self._pooled[key] = known.pooled(new) if known else new
        return self._pooled[key]

    def _well_mixed(self, alpha: float, level: int, sweeps: int) -> Measurement:
        """Make a run of about this many sweeps, and repeat it with longer chains while they remember their start."""
        while True:
            affordable = 2 ** math.floor(math.log2(max(sweeps / FEWEST_CHAINS, 1)))
            length = max(min(affordable, USUAL_LONGEST), self._least_length[level])
            chains = min(max(2 * math.ceil(sweeps / length / 2), FEWEST_CHAINS), MOST_CHAINS)
            measurement = self._run(alpha, level, chains, length)
            if measurement.is_trusted or length >= LONGEST:
                return measurement
            self._least_length[level] = min(LENGTHENING * length, LONGEST)

    def _sweep_seconds(self, level: int) -> float:
        per_spin = SWEEP_SECONDS + PAIR_SECONDS * (len(self.deltas) - 1)
        frustration = FRUSTRATED_FACTOR if getattr(self.model, "K", 0) < 0 else 1
        return per_spin * frustration * (len(self.deltas) + self.beta(level) * sum(self.deltas))

    def _run(self, alpha: float, level: int, chains: int, length: int) -> Measurement:
        burn_in = max(length // BURN_IN_SHARE, self._least_length[level] // 2)
        self.seconds_left -= chains * (CHAIN_SECONDS + (burn_in + length) * self._sweep_seconds(level))
        if self.seconds_left < 0:
            raise OutOfTime
        self._runs[alpha, level] += 1
        bath = self.bath.at(alpha=alpha, temperature=1 / self.beta(level))
        identity = [self.model.table(), bath.table(), self.seed, self._runs[alpha, level], chains, length, burn_in]
        name = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:15]  # 60 bits fit a seed
        path = None if self.folder is None else self.folder / f"{name}.json"
        measurement = None if path is None else _stored(path)
        if measurement is None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", sse.ResultWarning)  # the measurement records it as is_trusted
                ds = sse.equilibrate(
                    self.model,
                    bath,
                    realizations=chains,
                    sweeps=length,
                    burn_in=burn_in,
                    seed=int(name, 16),
                    scheduler=self.scheduler,
                )
            if ds.status == "failed":
                raise sse.ClusterError(f"The chains at α = {alpha:g} failed: {ds.advice.item()}")
            measurement = Measurement.of(ds)
            if path is not None:
                text = json.dumps(asdict(measurement))
                write_output(path, lambda file: file.write(text.encode()))
        return measurement


def _stored(path: Path) -> Measurement | None:
    """Return the measurement in a file, or None if that is missing or damaged.

    The run is then repeated, and gives the same numbers again.
    """
    try:
        return Measurement(**json.loads(path.read_text()))
    except (OSError, ValueError, TypeError):
        return None
