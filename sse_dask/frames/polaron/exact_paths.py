"""Checks of a memory against paths whose influence functional is known exactly.

A memory and its own cut to a lower rank can both lack a part of the bath, such as a revival or a faint damping. They
then agree and are both wrong. The paths here stay for a lag τ in one sector with ξ ≠ 0, either from the start or after
a wait in a population. From the start their weight is W(τ) = exp(−ξ² q2(τ) − iξη q1(τ)), with the bath's own q and not
its fit. The memory's miss δW is turned into two errors of this point's state at a time t:

- A coherence that H leaves alone is off by δW(t). That is pure dephasing.
- A transition of strength V² and Bohr frequency Ω has its golden-rule rate off by V² ∫ δW exp(−iΩτ) dτ. That adds up
  over the time t, or until the transition's own rate Γ has relaxed it.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sse_dask.frames.misses import Misses
from sse_dask.frames.moments import hamiltonians
from sse_dask.frames.polaron.golden_rule import GoldenRule
from sse_dask.frames.polaron.transitions import Transition, transitions
from sse_dask.memory.lags import lags_for, roughness
from sse_dask.memory.polaron.memory import PolaronMemory
from sse_dask.memory.polaron.sectors import Sector
from sse_dask.physics.inputs.states import ROUNDING
from sse_dask.physics.models.rates import rates
from sse_dask.propagation.polaron.liouvillian import Liouvillian
from sse_dask.propagation.polaron.propagator import PolaronPropagator

MOST_PATHS = 64  # for pure dephasing, the most important first
ENTRIES_AT_ONCE = 2**16  # of the integrands of the golden rule

Path = tuple[Sector | None, Sector]  # the population in which it waits, if any, and the sector in which it stays


class ExactPaths:
    """The checks of one point's memories. Errors are given at the ``times``, which are the horizon and its halves."""

    def __init__(self, liouvillian: Liouvillian, fast: float, horizon: float, end: float) -> None:
        self.liouvillian, self.end = liouvillian, end
        gaps = [np.diff(np.unique(values)) for values in liouvillian.sectors.values.T]
        xi_range = tuple((float(gap.min()), float(gap.sum())) for gap in gaps)
        self.lags = lags_for(liouvillian.baths, xi_range, fast, horizon)
        self.times = self.lags.octaves
        self.hamiltonians = hamiltonians(liouvillian.system, end)
        self._true_weights: dict[Path, np.ndarray] = {}
        self._is_relaxed = np.array([bath.is_relaxed for bath in liouvillian.baths])

    def _exponent(self, path: Path) -> np.ndarray:
        """Return ln W at the lags."""
        source, sector = path
        (xi, eta), q, is_unshifted = self.liouvillian.sectors.charges(sector), self.lags.q.T, ~self._is_relaxed
        if source is None:
            phase = q.imag @ (xi * eta * is_unshifted)
        else:
            before = self.liouvillian.sectors.charges(source)[1]
            phase = q.imag @ (xi * (eta - before)) + self.lags.settling.T @ (xi * before * is_unshifted)
        return (-(q.real @ xi**2) - 1j * phase).T

    def _weight_errors(self, memory: PolaronMemory, paths: list[Path]) -> dict[Path, np.ndarray]:
        """Return δW at the lags."""
        jumps = memory.jumps((source, sector) for source, sector in paths if source is not None)
        misses, decays = {}, {}
        for path in sorted(paths, key=lambda path: path[1]):
            source, sector = path
            modes = memory.modes[sector]
            if sector not in decays:
                decays = {sector: np.exp(self.lags.t[..., None] * modes.rates)}
            entry = modes.start
            if source is not None:
                before = memory.modes[source]
                entry = (before.start * np.exp(before.rates * self.lags.wait)) @ jumps[source, sector]
            if path not in self._true_weights:
                self._true_weights[path] = np.exp(self._exponent(path))
            misses[path] = decays[sector] @ (entry * modes.readout) - self._true_weights[path]
        return misses

    # The golden rule.

    @cached_property
    def _transitions(self) -> list[tuple[Transition, Path]]:
        """Each transition twice, since either of its two populations can feed the coherence between them."""
        found: list[tuple[Transition, Path]] = []
        for moment, H in enumerate(self.hamiltonians):
            for transition in transitions(self.liouvillian, H, moment):
                paths = [((level, level), transition.sector) for level in transition.sector]
                found += [(transition, path) for path in paths if path in self.liouvillian.links]
        return found

    def _of_transitions(self, name: str) -> np.ndarray:
        return np.array([getattr(transition, name) for transition, _ in self._transitions], float)

    @cached_property
    def _fourier_weights(self) -> np.ndarray:
        return self.lags.fourier_weights(self._of_transitions("frequency"))

    def _twice_integrated(self, integrand: np.ndarray, damping: np.ndarray) -> np.ndarray:
        """Return the sum of (t − τ) exp(−damping τ) integrand over the lags τ < t, as (times, transitions)."""
        lags = self.lags.t.ravel()
        terms, results = integrand.reshape(len(integrand), -1), []
        at_once = max(ENTRIES_AT_ONCE // terms.size, 1)
        for first in range(0, len(self.times), at_once):
            t, rates = self.times[first : first + at_once, None, None], damping[first : first + at_once, :, None]
            count = lags.searchsorted(t.max())
            kernel = np.exp(-rates * lags[:count]) * np.maximum(t - lags[:count], 0)
            results.append((terms[:, :count] * kernel).sum(-1))
        return np.concatenate(results)

    @cached_property
    def _rates(self) -> np.ndarray:
        """The true rate Γ of each transition and its reverse together, averaged up to each time.

        Even without a bath, tunnelling empties a state at a finite rate on average, if only for a while.
        """
        t, dephasing = self.times[:, None], self._of_transitions("dephasing")
        frequency, strength = self._of_transitions("frequency"), self._of_transitions("strength")
        less_one = np.array([np.expm1(self._exponent(path)) for _, path in self._transitions])
        of_bath = self._twice_integrated(self._fourier_weights * less_one, dephasing + 0 * t).real / t
        z = (dephasing + 1j * frequency) * t
        with np.errstate(all="ignore"):
            of_system = t * np.where(np.abs(z) < 1e-4, 0.5, (np.expm1(-z) + z) / z**2).real
        lines = [
            (transition.moment, transition.sector, abs(transition.frequency)) for transition, _ in self._transitions
        ]
        is_alike = np.array([[line == other for other in lines] for line in lines])
        return np.maximum(2 * strength * (of_bath + of_system), 0) @ is_alike

    def _rate_errors(self, misses: dict[Path, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return the complex error (times, transitions), and a bound on the part that the grid cannot follow."""
        if not self._transitions:
            return np.zeros((len(self.times), 0)), np.zeros((len(self.times), 0))
        miss, rate = np.array([misses[path] for _, path in self._transitions]), self._rates
        damping = rate + self._of_transitions("dephasing")
        error = self._twice_integrated(self._fourier_weights * miss, damping)
        unseen = np.zeros(error.shape)
        if not self.lags.is_resolved.all():
            rough = roughness(miss) * ~self.lags.is_resolved * np.diff(self.lags.panels)[:, 0] / miss.shape[-1]
            unseen = self._twice_integrated(np.broadcast_to(rough[..., None], miss.shape), damping)
        relaxed = 1 + (rate + self._of_transitions("decay")) * self.times[:, None]
        factor = self._of_transitions("strength") / relaxed
        return factor * error, factor * unseen

    @property
    def fastest_frequency(self) -> float:
        """The largest Bohr frequency of a transition."""
        return float(np.abs(self._of_transitions("frequency")).max(initial=0))

    # Pure dephasing.

    @cached_property
    def tunnelling(self) -> float:
        """The largest rate at which H or a Lindblad term moves the system between sectors."""
        return rates(self.liouvillian.system, self.end)[0]

    @cached_property
    def _coherences(self) -> dict[Path, np.ndarray]:
        """For each path, the coherence that can still be on it at each lag, as a share of the largest possible."""
        liouvillian, system, lags = self.liouvillian, self.liouvillian.system, self.lags.t
        initial: dict[Sector, float] = {}
        loss: dict[Sector, float] = {}
        for element, own_rate in zip(liouvillian.upper, liouvillian.own_rate):
            sector = liouvillian.sector(element)
            initial[sector] = max(initial.get(sector, 0.0), 2 * abs(liouvillian.rho[element]))
            loss[sector] = min(loss.get(sector, np.inf), max(-own_rate.real, 0.0))
        made = np.ones(lags.shape) if liouvillian.maps else np.minimum(self.tunnelling * lags, 1)
        amounts: dict[Path, np.ndarray] = {
            (None, sector): np.full(lags.shape, amount) for sector, amount in initial.items() if amount > ROUNDING
        }
        after_wait = made * (lags <= self.end - self.lags.wait)
        amounts |= {
            (source, sector): after_wait for source, sector in sorted(liouvillian.links) if source[0] == source[1]
        }
        for sector in sorted({target for _, target in liouvillian.links}):
            if not liouvillian.sectors.charges(sector)[0][self._is_relaxed].any():  # no other can be a start
                amounts[None, sector] = np.maximum(made, initial[sector])
        paths = [path for path in amounts if path[1][0] != path[1][1]]

        # Tunnelling interrupts a stay, unless a bias keeps the eigenstates of H close to those of S.
        undisturbed = np.ones(lags.shape)
        if system.is_constant:
            H, level = self.hamiltonians[0], liouvillian.level
            states = np.abs(np.linalg.eigh(H)[1]) ** 2
            values = liouvillian.sectors.values
            polarization = (np.ptp(states.T @ values[level], axis=0) / np.ptp(values, axis=0)).max()
            escape = min(2 * np.abs(H[np.ix_(level == i, level != i)]).max(1).min() for i in range(len(values)))
            undisturbed = np.maximum(polarization**2, 1 / (1 + (escape * lags) ** 2))
        return {
            path: amounts[path] * undisturbed * np.exp(-loss[path[1]] * lags)
            for path in sorted(paths, key=lambda path: -amounts[path].max())[:MOST_PATHS]
        }

    def dephasing_error(self, memory: PolaronMemory) -> float:
        """Return the largest |δW| of a stay from the start, in any sector with ξ ≠ 0 that a start can occupy."""
        sectors = self.liouvillian.sectors
        stays = [(a, b) for a, b in sectors.originals if a != b]
        paths: list[Path] = [
            ((b, b) if sectors.charges((a, b))[0][self._is_relaxed].any() else None, (a, b)) for a, b in stays
        ]
        misses = self._weight_errors(memory, paths).values()
        return float(np.max([np.abs(miss[self.lags.t <= self.end]).max(initial=0) for miss in misses]))

    @cached_property
    def golden_rule(self) -> GoldenRule | None:
        return GoldenRule.of(self.liouvillian, self.times)

    def misses(self, propagator: PolaronPropagator) -> Misses:
        """Return the errors of a propagator's memory. Its eigenmodes are checked too, unless it takes time steps."""
        assert propagator.memory is not None
        misses = self.misses_of_paths(propagator.memory)
        if propagator.steps is not None or self.golden_rule is None:
            return misses
        of_rule = np.maximum.accumulate(self.golden_rule.misses(propagator))
        rates, with_phases = np.maximum([misses.rates, misses.rates_and_phases], of_rule)
        return replace(misses, rates=rates, rates_and_phases=with_phases)

    def misses_of_paths(self, memory: PolaronMemory) -> Misses:
        miss = self._weight_errors(memory, list({*self._coherences, *(path for _, path in self._transitions)}))
        lags = self.lags.t.ravel()
        of_paths = [np.abs(miss[path] * amount).ravel() for path, amount in self._coherences.items()]
        coherences = np.max(of_paths, 0) if of_paths else np.zeros(len(lags))
        populations = coherences * np.minimum(self.tunnelling * lags, 1)  # tunnelling turns the one into the other

        error, unseen = self._rate_errors(miss)
        groups = [(transition.moment, transition.sector) for transition, _ in self._transitions]
        worst = np.zeros((2, len(self.hamiltonians), len(self.times)))
        for moment, sector in set(groups):
            members = [group == (moment, sector) for group in groups]
            sizes = (np.abs([error.real, error]) + unseen)[..., members].sum(-1)
            worst[:, moment] = np.maximum(worst[:, moment], sizes)
        return Misses(lags, populations, coherences, self.times, *worst.mean(1))
