"""Checks of a lab-frame memory against what is known exactly of each bath, from its own q and not from its fit.

A memory and its cut can both lack a part of a bath, and then agree. Two things show such a lack:

- A stay for the lag τ in a sector has the weight W(τ) = exp(−ξ² q2(τ) − iξη q1(τ)). That is pure dephasing.
- To second order, a transition with the Bohr frequency Ω has the probability 2 |S_nm|² Re K by the time t, where
  K = ∫ (t − τ) C(τ) exp(iΩτ) dτ and C is the bath's correlation function. That is the golden rule. An error in K adds
  up until the transition has relaxed.

A coupling f(t) S is checked at its full strength. Its stays are also checked at its typical strength, and its
transitions also at the sidebands that an oscillation of f gives them. A rotating-wave coupling has two channels.
Each has its stays, and a transition sums over the four correlations between them.
"""

from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from sse_dask.frames.interface import BathFit
from sse_dask.frames.lab.closed_form import transition_misses
from sse_dask.frames.misses import Misses
from sse_dask.frames.moments import hamiltonians, lindblad_rates
from sse_dask.memory.cross import correlation_for
from sse_dask.memory.lab.factor import stay_weights
from sse_dask.memory.lab.memory import LabMemory
from sse_dask.memory.lags import RULE, lags_for, roughness
from sse_dask.physics.inputs.states import ROUNDING
from sse_dask.propagation.lab.liouvillian import LabLiouvillian
from sse_dask.propagation.lab.terminator import Terminator

MOST_TRANSITIONS = 32  # of each H that is looked at, the strongest first
# Radians over which a Gaussian cuts off the lags of K. Later ones add only rounding, which grows as their square.
WINDOW = 1000
SIDEBAND = 0.5  # of a matrix element: what the factor cos Ωt gives to each of its two frequencies
PROBES = 1000  # of a factor f(t), for its typical size
END = RULE.to_series.sum(0)  # gives the value at the end of a panel from those at its nodes


class Transitions(NamedTuple):
    """Pairs of eigenstates of one H."""

    frequency: np.ndarray
    strengths: np.ndarray  # (2, correlations, pairs): S_i[n, m] S_j[m, n] on the way down, and on the way up
    contrasts: np.ndarray  # (distinct baths, pairs): (S_nn − S_mm)²
    decay: np.ndarray  # the rate at which the constant Lindblad terms move population out of the two


class ExactPaths:
    """The checks of one point's memories. Errors are given at the ``times``, which are the horizon and its halves.

    ``mixing`` is the rate at which the system moves between the eigenstates of a bath's operator. With ``has_maps``,
    the question may make any coherence at once.
    """

    def __init__(self, liouvillian: LabLiouvillian, fit: BathFit, end: float, mixing: float, *, has_maps: bool) -> None:
        self.liouvillian, self.fit, self.end, self.mixing, self.has_maps = liouvillian, fit, end, mixing, has_maps
        pairs = list(zip(liouvillian.baths, liouvillian.eigenvalues, liouvillian.envelopes))
        distinct = list(dict.fromkeys(pairs))
        self.firsts = [pairs.index(pair) for pair in distinct]  # a bath of each kind
        self.kinds = np.array([distinct.index(pair) for pair in pairs])
        channels = [range(len(liouvillian.channel_operators[bath])) for bath in self.firsts]
        # The kind of bath and the two channels of each ⟨B_i(t) B_j(0)⟩.
        self.correlations = [(k, i, j) for k, own in enumerate(channels) for i, j in product(own, own)]
        self.sum_to_kinds = np.eye(len(distinct))[:, [k for k, _, _ in self.correlations]]
        self.is_constant = np.array([f is None for *_, f in distinct])
        t = np.linspace(0, min(end, liouvillian.system.period), PROBES)
        self.typical = [1.0 if f is None else float(np.sqrt(np.mean(f.bias(t) ** 2))) for *_, f in distinct]
        xi_range = tuple(
            (float(size * np.diff(values).min()), float(np.ptp(values)))
            for size, (_, values, _) in zip(self.typical, distinct)
        )
        self.lags = lags_for(tuple(bath for bath, *_ in distinct), xi_range, fit.fast, fit.horizon)
        self.times, self.hamiltonians = self.lags.octaves, hamiltonians(liouvillian.system, end)

    # Pure dephasing.

    def _weight_errors(self, memory: LabMemory) -> np.ndarray:
        """Return the largest |δW| of each distinct bath at each lag, over the sectors of its outer eigenvalues."""
        t, errors = self.lags.t.ravel(), []
        for bath, typical, q in zip(self.firsts, self.typical, self.lags.q.reshape(len(self.firsts), -1)):
            values = self.liouvillian.eigenvalues[bath]
            sectors = list(product(combinations(sorted({*values[:2], *values[-2:]}), 2), {1.0, typical}))
            misses = []
            for i, factors in enumerate(zip(*(factor.channels for factor in memory.factors(bath)))):
                supplied = (memory.instantaneous(bath, i, i) + 1j * self.liouvillian.baths[bath].mu) * t
                for (b, a), size in sectors:
                    xi, eta = size * (a - b), size * (a + b)
                    weight = np.prod([stay_weights(factor.in_sector(xi, eta), t) for factor in factors], 0)
                    found, true = (np.exp(-(xi**2) * x.real - 1j * xi * eta * x.imag) for x in (supplied, q))
                    misses.append(np.abs(np.where(weight == 0, 0, weight * found) - true))
            errors.append(np.max(misses, 0))
        return np.array(errors)

    def _coherence(self, S: np.ndarray) -> np.ndarray:
        system, t, H = self.liouvillian.system, self.lags.t.ravel(), self.hamiltonians[0]
        values, V = np.linalg.eigh(S)
        differs = np.abs(values[:, None] - values) > ROUNDING * np.ptp(values)
        if not differs.any():
            return 0 * t
        initial = 1.0 if self.has_maps else 2 * np.abs(V.conj().T @ system.rho @ V)[differs].max()
        amount = np.maximum(initial, np.minimum(self.mixing * t, 1))
        amount = amount * np.exp(-lindblad_rates(system.collapse, V)[1][differs].min() * t)
        if not system.is_constant:
            return amount
        # H interrupts a stay, unless its eigenstates are close to those of S.
        states = np.linalg.eigh(H)[1]
        polarization = np.ptp(np.diag(states.conj().T @ S @ states).real) / np.ptp(values)
        escape = 2 * (np.abs(V.conj().T @ H @ V) * differs).max(1).min()
        return amount * np.maximum(polarization**2, 1 / (1 + (escape * t) ** 2))

    @cached_property
    def _coherences(self) -> np.ndarray:
        """For each bath, the coherence that can still be on one stay at each lag, as a share of the most possible."""
        return np.array([np.max(list(map(self._coherence, own)), 0) for own in self.liouvillian.channel_operators])

    def dephasing_error(self, memory: LabMemory) -> float:
        """Return the largest |δW| of a stay from the start."""
        return float(self._weight_errors(memory)[:, self.lags.t.ravel() <= self.end].max(initial=0))

    # The golden rule.

    def _transitions_of(self, H: np.ndarray) -> Transitions:
        energies, states = np.linalg.eigh(H)
        padded = [[*own, 0 * H][:2] for own in self.liouvillian.channel_operators]
        operators = states.conj().T @ np.array(padded) @ states  # (baths, 2 channels, d, d)
        low, high = np.triu_indices(len(H), 1)
        of_kind = self.kinds == np.arange(len(self.firsts))[:, None]
        strengths = of_kind @ (np.abs(operators[..., low, high]) ** 2).sum(1)
        # Each bath has its say in the choice, however weak it is beside the others.
        shares = (strengths / np.maximum(strengths.max(1, keepdims=True), ROUNDING**2)).max(0)
        chosen = np.argsort(-shares, kind="stable")[:MOST_TRANSITIONS]
        low, high = low[chosen], high[chosen]
        decay = lindblad_rates(self.liouvillian.system.collapse, states)[0][low, high]
        bohr, elements = energies[high] - energies[low], operators[..., low, high]
        differences = (operators[..., low, low] - operators[..., high, high]).real
        lines = [(bohr, elements)]
        for f in self.liouvillian.system.envelopes:
            if wave := f.scaled(self.fit.fast).fastest_frequency(
                min(self.end, 2 * self.liouvillian.system.period), 0.0
            ):
                share = SIDEBAND * np.array([[[own == f]] for own in self.liouvillian.envelopes])
                lines += [(bohr + sign * wave, share * elements) for sign in (-1, 1)]
                lines.append((0 * bohr + wave, share * differences))
        frequency, elements = (np.concatenate(each, -1) for each in zip(*lines))
        contrasts, decay = np.tile(of_kind @ (differences**2).sum(1), len(lines)), np.tile(decay, len(lines))
        down = np.array([of_kind[k] @ (elements[:, i].conj() * elements[:, j]) for k, i, j in self.correlations])
        return Transitions(frequency, np.array([down, down.conj()]), contrasts, decay)

    def _of_baths(self, pairs: Transitions, kernels: np.ndarray, Q: np.ndarray) -> np.ndarray:
        """Return |S_nm|² K as (times, 2, distinct baths, pairs), from the Q of each correlation at the lags."""
        return self.sum_to_kinds @ ((kernels @ Q.T).swapaxes(-1, -2) * pairs.strengths)

    @cached_property
    def _exact(self) -> list[tuple[np.ndarray, complex]]:
        """For each correlation its q at the lags, and the slope with which Q(t) = q(t) + slope · t."""
        found: list[tuple[np.ndarray, complex]] = []
        for first, q in zip(self.firsts, self.lags.q):
            bath = self.liouvillian.baths[first]
            found.append((q, -1j * bath.mu))
            if bath.is_rotating_wave:
                cross = correlation_for(bath, self.fit.horizon)
                between = cross.q(self.lags.t)
                found += [(between, cross.slope), (-between, -cross.slope), found[-1]]
        return found

    def _smooth_q(self, correlation: tuple[int, int, int], t: np.ndarray) -> np.ndarray:
        """Return a correlation's fitted q without its lines. Leaving out the damping by those can only add caution."""
        k, i, j = correlation
        split = self.fit.splits[self.firsts[k]]
        rest = split.cross.rest if split.cross and i != j else split.rest
        return 0 * t if rest is None else (j - i or 1) * rest.q(t)

    def _kernels(self, frequency: np.ndarray, damping: np.ndarray) -> np.ndarray:
        """Return the weights (times, 2, pairs, lags) that give K at ±Ω from Q at the lags, where Q'' = C.

        ``damping`` (times, pairs) is the width of each line. K is integrated by parts, so C itself is never needed.
        """
        lags, omega = self.lags.t.ravel(), np.array([frequency, -frequency])
        fourier = self.lags.fourier_weights(-omega.ravel()).reshape(*omega.shape, -1)
        window = np.exp(-((np.outer(frequency, lags) / WINDOW) ** 2))
        kernels = []
        for t, rate in zip(self.times, damping):
            s, is_before = 1j * omega - rate, lags < t
            kernel = fourier * (s[..., None] ** 2 * (t - lags) - 2 * s[..., None]) * np.exp(-np.outer(rate, lags))
            last = np.count_nonzero(is_before)
            kernel[..., last - len(END) : last] += np.exp(s * t)[..., None] * END
            kernels.append(kernel * window * is_before)
        return np.array(kernels)

    @cached_property
    def _golden_rule(self) -> list[tuple[Transitions, np.ndarray, np.ndarray, np.ndarray]]:
        """For each H its transitions and their kernels, and how far each has relaxed and dephased by each time.

        The last two are (times, distinct baths, pairs). A pulsed bath may be off, so it erases no errors but its own.
        """
        t, found = self.times[:, None], []
        erases = self.is_constant | np.eye(len(self.firsts), dtype=bool)
        q = np.array([self._smooth_q(each, self.lags.t.ravel()) for each in self.correlations])
        q2 = np.array([self._smooth_q((k, 0, 0), self.times).real for k in range(len(self.firsts))])
        for pairs in map(self._transitions_of, self.hamiltonians):
            undamped = self._kernels(pairs.frequency, 0 * t * pairs.decay)
            by_baths = 2 * self._of_baths(pairs, undamped, q).real.sum(1)
            relaxed = np.maximum(erases @ by_baths, 0) + (pairs.decay * t)[:, None]
            dephased = relaxed / 2 + np.maximum(erases @ (q2.T[..., None] * pairs.contrasts), 0)
            found.append((pairs, self._kernels(pairs.frequency, dephased.min(1) / t), relaxed, dephased))
        return found

    def _closed_form_misses(self, memory: LabMemory, pairs: Transitions, dephased: np.ndarray) -> list[np.ndarray]:
        """Return |S_nm|² times the ``transition_misses``, with the distinct baths on the last axis but one."""
        s = 1j * np.array([pairs.frequency, -pairs.frequency]) - (dephased.min(1) / self.times[:, None])[:, None]
        baths, splits = self.liouvillian.baths, self.fit.splits
        found = (
            transition_misses(baths[i], splits[i], memory.factors(i), memory.instantaneous(i), self.times, s)
            for i in self.firsts
        )
        K, of_fit = (np.stack(each, 2) * pairs.strengths.real for each in zip(*found))
        return [K, of_fit[:, 0]]

    def _supplied(self, terminator: Terminator | None, pairs: Transitions) -> np.ndarray | float:
        """Return what a terminator adds to |S_nm|² K, in the shape of ``_of_baths``."""
        if terminator is None:
            return 0.0
        omega = np.array([pairs.frequency, -pairs.frequency])
        rates = np.stack([terminator.rates(self.firsts[k], i, j, omega) for k, i, j in self.correlations], 1)
        return np.multiply.outer(self.times, self.sum_to_kinds @ (rates * pairs.strengths))

    def _rate_errors(self, memory: LabMemory, terminator: Terminator | None) -> np.ndarray:
        """Return the errors from the rates, and those from the rates and the shifts of frequencies, as (2, times)."""
        t, misses = self.lags.t, []
        for (k, i, j), (q, slope) in zip(self.correlations, self._exact):
            of_states = sum(factor.twice_integrated(t, i, j) for factor in memory.factors(self.firsts[k]))
            misses.append(of_states + (memory.instantaneous(self.firsts[k], i, j) - slope) * t - q)
        miss = np.array(misses)
        unresolved = np.broadcast_to((roughness(miss) * ~self.lags.is_resolved)[..., None], miss.shape)
        errors = []
        for pairs, kernels, relaxed, dephased in self._golden_rule:
            supplied, unseen = self._supplied(terminator, pairs), np.zeros(1)
            K = self._of_baths(pairs, kernels, miss.reshape(len(miss), -1)) + supplied
            if unresolved.any():
                sizes = pairs._replace(strengths=np.abs(pairs.strengths[:1]))
                unseen = self._of_baths(sizes, np.abs(kernels[:, :1]), unresolved.reshape(len(miss), -1))[:, 0]
            of_rates, of_phases = np.abs(K.real).max(1) + unseen, np.abs(K[:, 0] + K[:, 1].conj())
            if (terminator or unresolved.any()) and len(self.correlations) == len(self.firsts):
                K, of_fit = self._closed_form_misses(memory, pairs, dephased)
                K = K + supplied
                is_closer = np.abs(K.real).max(1) + of_fit < of_rates
                of_rates = np.where(is_closer, np.abs(K.real).max(1) + of_fit, of_rates)
                of_phases = np.where(is_closer, np.abs(K[:, 0] + K[:, 1].conj()) + 2 * of_fit, of_phases)
            rates, phases = (2 * of_rates / (1 + relaxed)).sum(1), (of_phases / (1 + dephased)).sum(1)
            errors.append([rates.max(1), np.maximum(rates, phases).max(1)])
        return np.mean(errors, 0)

    def misses(self, memory: LabMemory, terminator: Terminator | None) -> Misses:
        t = self.lags.t.ravel()
        of_baths = np.where(self._coherences > 0, self._weight_errors(memory)[self.kinds] * self._coherences, 0)
        coherences = np.sort(of_baths, 0)[-2:].sum(0)  # one between two sites feels the baths of both
        populations = coherences * np.minimum(self.mixing * t, 1)  # H turns the one into the other
        return Misses(t, populations, coherences, self.times, *self._rate_errors(memory, terminator))
