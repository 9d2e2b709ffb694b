"""The solver for the thermal state. A realization is one Markov chain.

A batch is a pair of chains, one started ordered and one disordered, and their mean is one sample. Samples are
independent, so the standard error holds whatever the autocorrelation. What can go wrong is that a chain remembers its
start, and three measures of that lengthen the chains: the pair's difference, the drift along them, and τ.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar, Generic, TypeVar

import numpy as np

from sse_dask import limits
from sse_dask.costs import Cost
from sse_dask.errors import InputError
from sse_dask.methods.equilibrium import cost
from sse_dask.methods.equilibrium.couplings import Couplings, couplings_of
from sse_dask.methods.equilibrium.measurements import BLOCKS, Observables
from sse_dask.methods.solver import Batch, Plan, Report, Solver
from sse_dask.physics.models.hamiltonians import Spins
from sse_dask.physics.problems.thermal import EquilibriumProblem
from sse_dask.statistics.assessment import Assessment
from sse_dask.statistics.diagnosis import Diagnosis, Test, is_finite
from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.tally import Tally
from sse_dask.streams import Streams

FIRST_SWEEPS = (128, 4096)  # the fewest and the most sweeps of a first chain
FIRST_SECONDS = 4e-3  # the duration of a first chain, beside which setting it up costs little
CHAIN_OVERHEAD = 4e-4  # seconds
BURN_IN_SHARE = 4  # a chain measures this many times as long as it burns in
GROWTH = 4  # a chain that is too short is lengthened by this factor
MOST_SWEEPS, MOST_SECONDS = 2**20, 20.0  # of an automatic chain
FIRST_ROUND, FEWEST = 16, 8  # pairs

BURN_IN_TAUS = 8  # autocorrelation times that the burn-in must last
SIGNIFICANT = 3.7  # standard errors of a difference. With few samples it takes more, as Student's t has it
NEGLIGIBLE = 1e-5  # a difference or a scatter between chains that is not worth a longer chain


@dataclass(frozen=True)
class Length(Plan):
    """The plan of a point: how many sweeps each chain measures, and how many it discards before that."""

    sweeps: int
    burn_in: int


AnyLength = TypeVar("AnyLength", bound=Length)

_couplings_of = lru_cache(maxsize=64)(couplings_of)


def _as_channels(measured: Observables, susceptibility: np.ndarray | float = 0.0) -> np.ndarray:
    """Return the observables as one vector, in the order of ``EquilibriumProblem.channels``."""
    parts = measured.sx, measured.sz, measured.szsz, measured.population, measured.m2, measured.m4, susceptibility
    return np.concatenate([np.atleast_1d(part) for part in parts])


class ChainSolver(Solver[EquilibriumProblem, AnyLength], Generic[AnyLength]):
    """The base class of the solvers that run pairs of chains. A tally has an output for each bias at which they run."""

    plan_type: ClassVar[type[Plan]] = Length
    settings: ClassVar[dict[str, Report]] = {
        "sweeps": Report("sweeps that each chain measures", pooled=min),
        "burn_in": Report("sweeps that each chain discards", pooled=min),
        "autocorrelation_time": Report("longest autocorrelation time, in sweeps"),
    }
    biases: ClassVar[dict[str, Report]] = {"burn_in": Report("what the populations remember of the start")}

    def _biases(self, plan: AnyLength) -> Sequence[float]:
        return [self.problem.bias]

    def _couplings(self, bias: float) -> Couplings:
        problem = self.problem
        K = problem.model.K if isinstance(problem.model, Spins) else 0.0
        unbiased = _couplings_of(problem.deltas, K, 0.0, problem.bath)
        return unbiased._replace(bias=bias / problem.bath.temperature)

    # Planning.

    def _first_length(self) -> Length:
        couplings = self._couplings(0.0)
        needed = cost.chain_bytes(couplings)
        if needed > limits.TASK_BYTES:
            raise InputError(
                f"One chain would need {needed / 2**30:.3g} GiB of memory, and the limit is "
                f"{limits.TASK_BYTES // 2**30} GiB. Raise bath.temperature."
            )
        affordable = 2 ** math.floor(math.log2(FIRST_SECONDS / cost.sweep_seconds(couplings)))
        sweeps = math.ceil((self.method.sweeps or np.clip(affordable, *FIRST_SWEEPS)) / BLOCKS) * BLOCKS
        return Length(sweeps, sweeps // BURN_IN_SHARE if self.method.burn_in is None else self.method.burn_in)

    def allows(self, plan: AnyLength) -> bool:
        first = self._first_length()
        has_sweeps = self.method.sweeps is None or plan.sweeps == first.sweeps
        return has_sweeps and self.method.burn_in in (None, plan.burn_in)

    def describe(self, plan: AnyLength) -> str:
        return f"chains of {plan.burn_in:,} + {plan.sweeps:,} sweeps"

    def batch_size(self, plan: AnyLength) -> int:
        return 2 * len(self._biases(plan))

    def first_round(self, plan: AnyLength) -> int:
        return FIRST_ROUND

    def fewest_batches(self, plan: AnyLength) -> int:
        return FEWEST

    def cost(self, plan: AnyLength) -> Cost:
        couplings = self._couplings(0.0)
        chain = CHAIN_OVERHEAD + (plan.sweeps + plan.burn_in) * cost.sweep_seconds(couplings)
        return Cost(self.batch_size(plan) * chain, cost.chain_bytes(couplings))

    def refined(self, plan: AnyLength, assessment: Assessment) -> AnyLength | None:
        if assessment.sound or self.method.sweeps is not None or self.method.burn_in is not None:
            return None
        longer = replace(plan, sweeps=GROWTH * plan.sweeps, burn_in=GROWTH * plan.burn_in)
        is_affordable = self.cost(longer).seconds <= MOST_SECONDS * self.batch_size(plan)
        return longer if is_affordable and longer.sweeps <= MOST_SWEEPS else None

    def gives_up(self, plan: AnyLength, assessment: Assessment, needed: float, cap: int) -> bool:
        return not assessment.sound

    # Sampling.

    def run(self, plan: AnyLength, streams: Streams, batches: Sequence[Batch]) -> Iterator[Tally]:
        for batch in batches:
            pairs = [self._pair(plan, streams, batch.index, bias) for bias in self._biases(plan)]
            mean, difference, drift, variance = np.stack(pairs, 1)
            yield Tally.of_sample(batch.index, mean, {"start": difference, "drift": drift}, {"variance": variance})

    def _pair(self, plan: AnyLength, streams: Streams, index: int, bias: float) -> np.ndarray:
        """Run a pair of chains, and return their mean, half difference, drift and variance of one sweep, as (4, C)."""
        from sse_dask.methods.equilibrium.chain import run_chain  # imports Numba

        keys = streams.generator(self.name, self.problem.key, plan, bias, index).integers(2**63, size=(2, 3))
        ordered, disordered = (
            run_chain(self._couplings(bias), key.tolist(), ordered=start, burn_in=plan.burn_in, sweeps=plan.sweeps)
            for key, start in zip(keys, (True, False))
        )
        # The chains are independent, so the product of their means is an unbiased ⟨m⟩².
        spread = (ordered.mean.m2 + disordered.mean.m2) / 2 - ordered.mean.m * disordered.mean.m
        first, second = (
            _as_channels(chain.mean, self.problem.bare_susceptibility * spread) for chain in (ordered, disordered)
        )
        drifts = [
            _as_channels(Observables(*(blocks[: BLOCKS // 2].mean(0) - blocks.mean(0) for blocks in chain.blocks)))
            for chain in (ordered, disordered)
        ]
        variance = (_as_channels(ordered.variance) + _as_channels(disordered.variance)) / 2
        return np.stack([(first + second) / 2, (first - second) / 2, (drifts[0] + drifts[1]) / 2, variance])

    # Judging.

    def _autocorrelation_time(self, plan: AnyLength, tally: Tally) -> float:
        """Estimate the longest autocorrelation time, in sweeps, from the scatter between whole chains.

        That scatter also shows a mode that is slower than any chain is long.
        """
        values, start = tally.values, tally.checks["start"]
        between = values.m2 / max(values.count - 1, 1) + start.m2 / start.count + start.mean**2
        within = tally.sums["variance"] / values.count
        counts = between > NEGLIGIBLE**2
        counts[:, self.problem.channels.index["susceptibility"]] = False
        return float((plan.sweeps / 2 * between[counts] / (between + within)[counts]).max(initial=0.5))

    def _sx_error_floor(self, plan: AnyLength, chains: int) -> np.ndarray:
        """Return the error (C,) that two flips more or fewer make in ⟨σx⟩. A hot spin may never have flipped at all."""
        beta_deltas = np.abs(self._couplings(0.0).deltas)
        error = np.zeros(self.problem.channels.count)
        error[self.problem.channels.index["sx"][0]] = np.minimum(4 / (beta_deltas * plan.sweeps * chains), beta_deltas)
        return error

    def estimate(self, plan: AnyLength, tally: Tally) -> Estimate:
        settings = {"sweeps": plan.sweeps, "burn_in": plan.burn_in}
        tau = {"autocorrelation_time": self._autocorrelation_time(plan, tally)}
        plain = Estimate.plain(self.name, tally, tally.batches * self.batch_size(plan), settings | tau)
        with np.errstate(all="ignore"):
            stderr = np.hypot(plain.stderr, self._sx_error_floor(plan, 2 * tally.batches))
            # Most of a measured difference is noise, which the standard error has already. Only the rest is a bias.
            threshold = SIGNIFICANT * (1 + SIGNIFICANT / tally.batches)
            beyond_noise = [np.abs(mean) - threshold * noise for mean, noise in plain.biases.values()]
        memory = np.maximum(np.max(beyond_noise, (0, 1)), 0)[None]
        return replace(plain, stderr=stderr, biases={"burn_in": np.stack([memory, np.zeros_like(memory)])}, sums={})

    def diagnose(self, estimate: Estimate) -> Diagnosis:
        settings = estimate.settings
        memory = float((estimate.biases["burn_in"][0] * self.goal.everything).max())
        tau = settings["autocorrelation_time"]
        is_fixed = self.method.sweeps is not None or self.method.burn_in is not None
        remedy = (
            "Raise or remove equilibrium.sweeps and equilibrium.burn_in."
            if is_fixed
            else "That happens at a first-order transition. Raise bath.temperature, or set equilibrium.sweeps higher."
        )
        disagree = f"chains started ordered and disordered disagree, or still drift, by {memory:.2g} or more. {remedy}"
        too_short = f"the burn-in of {settings['burn_in']:,} sweeps is short against τ = {tau:.3g}. {remedy}"
        tests = [
            Test(is_finite(estimate), "the estimate is not a number."),
            Test(np.array([memory <= NEGLIGIBLE]), disagree),
            Test(np.array([settings["burn_in"] >= BURN_IN_TAUS * tau]), too_short),
        ]
        return Diagnosis(tests, remedy="Raise sampling.realizations, or move off the transition.")


class EquilibriumSolver(ChainSolver[Length]):
    """The solver for the thermal state of spins in one bath, without a mean field."""

    def first_plan(self) -> Length:
        return self._first_length()
