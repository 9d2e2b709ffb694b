"""The questions about the steady state: itself, a correlation in it, and a spectrum.

The steady state is what the start leaves in the modes that do not decay. A memory holds only for some time, the
*window*, so the state must have arrived by then. Each answer says how far it still changes at the window's end.
"""

from functools import cached_property, lru_cache

import numpy as np

from sse_dask.physics.models import conservation
from sse_dask.physics.models.system import System
from sse_dask.propagation.interface import Propagator
from sse_dask.questions import lines
from sse_dask.questions.interface import Answer, Question, expectations, watched
from sse_dask.questions.sequences import Operation, applied
from sse_dask.questions.transform import LINE_DECAY, Transform

LATE = np.array([0.65, 0.8, 1.0])  # the shares of the window at which the answer is compared with the steady one
UNRESOLVED = 0.3  # over the window: the rates that a memory cannot tell from 0
LEAK = 0.03  # over the window: the rate of a Lindblad term that has hardly acted by its end
FAINTEST_LEAK = 1e-6  # over the window
OSCILLATING = 3  # radians, through which a mode turns while it lasts
ROUNDING = 1e-14  # of the fastest rate
SPAN_SLACK = 0.05  # of the dimensions of ρ that the slow modes should span

Conserved = list[tuple[int, np.ndarray]]  # as ``conservation.conserved`` returns it
Reading = tuple[np.ndarray, np.ndarray | float, dict[str, np.ndarray]]  # as ``_read`` returns it


def _span(propagator: Propagator, chosen: np.ndarray) -> float:
    """Return how many dimensions of ρ these modes hold, which is the trace of the map from a start to its part."""
    modes, d = propagator.eigenmodes, propagator.levels
    amplitudes = modes.amplitudes(propagator.embed(np.eye(d * d).reshape(-1, d, d)))
    return float((amplitudes.T * modes.shapes.reshape(-1, d * d))[chosen].sum().real)


class SteadyStateQuestion(Question):
    """The expectation values of Hermitian ``operators`` in the steady state of a system with a constant H."""

    def __init__(self, system: System, window: float, fast: float, operators: np.ndarray) -> None:
        self.system, self.window, self.operators = system, window, operators
        self.on_the_way, self.outputs = watched(np.array([window]), fast), np.arange(1)

    @cached_property
    def _conserved(self) -> Conserved:
        return conservation.conserved_in(self.system, self.system.collapse)

    def _dressing(self, xi: np.ndarray, t: float) -> float:
        """Return what the baths have left by the time t of a coherence that nothing else acts on."""
        q2 = [bath.q([t]).real.item() for bath, _ in self.system.diagonal.felt_baths] if xi.any() else 0 * xi
        return float(np.exp(-(xi**2) @ q2))

    def _dressing_to_come(self) -> float:
        """Return by how much a lasting coherence still falls after the window. It does so as a power of the time."""
        powers = [bath.saturation_power for bath, _ in self.system.felt_baths if bath.saturation_power > 0]
        falls = [
            abs(self._dressing(xi, self.window / 2) - self._dressing(xi, self.window)) for _, xi in self._conserved
        ]
        return max(falls) / (2 ** min([*powers, 1]) - 1)

    def _spans(self, propagator: Propagator, chosen: np.ndarray, conserved: Conserved) -> bool:
        """Return whether these modes hold just so much of ρ as these conserved quantities do."""
        expected = sum(count * self._dressing(xi, self.window) for count, xi in conserved)
        return abs(_span(propagator, chosen) - expected) < SPAN_SLACK

    def _unresolved(self, propagator: Propagator) -> np.ndarray:
        return np.abs(propagator.eigenmodes.rates) * self.window < UNRESOLVED

    def _lasting(self, propagator: Propagator) -> np.ndarray:
        """Return which modes never decay. A memory adds slow ones of its own, which mix with them but span no more."""
        if self._spans(propagator, self._unresolved(propagator), self._conserved):
            return self._unresolved(propagator)
        sizes = np.abs(propagator.eigenmodes.rates)
        return sizes <= np.sort(sizes)[sum(count for count, _ in self._conserved) - 1]

    def _hides_a_rate(self, propagator: Propagator) -> bool:
        """Return whether the system has a process so slow that rounding mixes it with the conserved quantities."""
        sizes = np.abs(propagator.eigenmodes.rates)
        return _span(propagator, sizes < ROUNDING * sizes.max()) > sum(count for count, _ in self._conserved) + 0.5

    def _after_leaks(self, propagator: Propagator, rho: np.ndarray) -> np.ndarray | None:
        """Return the ρ that the start ends in, if all that is slower than the window comes from Lindblad terms.

        Those need no memory, so the window need not be as long as they take. Rounding would hide a rate that is tiny
        beside the others. Where they lead hardly depends on their common size, so they are raised together if need be.
        """
        collapse = self.system.collapse
        shares = [np.linalg.norm(c, 2) ** 2 * self.window for c in collapse]
        largest = max((share for share in shares if share < LEAK), default=0.0)
        if not largest:
            return None
        quick = [c for c, share in zip(collapse, shares) if share >= LEAK]
        if not self._spans(propagator, self._unresolved(propagator), conservation.conserved_in(self.system, quick)):
            return None
        if largest < FAINTEST_LEAK:
            raised = [c * np.sqrt(FAINTEST_LEAK / largest if share < LEAK else 1) for c, share in zip(collapse, shares)]
            propagator = propagator.with_collapse(raised)
        modes = propagator.eigenmodes
        return modes.matrices(modes.amplitudes(propagator.embed(rho)) * self._lasting(propagator))

    _late = LATE
    _resolves_leaks = False  # whether the answer depends on how quickly a slow leak acts

    def answer(self, propagator: Propagator, rho: np.ndarray) -> Answer:
        modes, lasting, to_come = propagator.eigenmodes, self._lasting(propagator), self._dressing_to_come()
        leaked = self._after_leaks(propagator, rho)
        if leaked is None:
            to_come += self._hides_a_rate(propagator)
        elif not self._resolves_leaks:
            lasting, to_come = self._unresolved(propagator), to_come + FAINTEST_LEAK
        amplitudes = modes.amplitudes(propagator.embed(rho if leaked is None else leaked))
        starts = amplitudes * np.vstack([lasting, modes.growth(self._late * self.window)])
        (steady, *others), weights, notes = self._read(propagator, starts, lasting)

        sizes = np.abs(amplitudes) * np.abs(modes.shapes).max((1, 2)) + weights
        slowest = np.argmax(sizes * np.abs(modes.growth(self.window)) * ~lasting)
        notes["decayed"] = np.array(abs(modes.rates[slowest].real) * self.window)  # e-foldings within the window
        changes = np.array(others) - steady
        largest = np.take_along_axis(changes, np.abs(changes).argmax(0)[None], 0)[0]  # signed, so that noise cancels
        track = np.abs(modes.at_times(amplitudes, self.on_the_way))
        return Answer(steady, track, {"relaxation": largest}, to_come, notes)

    def _read(self, propagator: Propagator, starts: np.ndarray, lasting: np.ndarray) -> Reading:
        """Read the states with the amplitudes ``starts``, of which the first is the steady one.

        Return the values (starts, rows, channels), any further weight that each mode has in them, and notes.
        """
        return expectations(self.operators, propagator.eigenmodes.matrices(starts)).real[:, None], 0.0, {}


class SteadyCorrelationQuestion(SteadyStateQuestion):
    """The real and imaginary part of ⟨a(t) b(0)⟩ in the steady state, at the ``lags`` t. The ``maps`` sum to bρ."""

    def __init__(
        self, system: System, window: float, fast: float, a: np.ndarray, maps: Operation, lags: np.ndarray
    ) -> None:
        super().__init__(system, window, fast, a[None])
        self.maps, self.labels, self.outputs = maps, lags, np.arange(len(lags))

    def _after_b(self, propagator: Propagator, starts: np.ndarray) -> np.ndarray:
        modes = propagator.eigenmodes
        return modes.amplitudes(applied(propagator, self.maps, modes.states(starts).real))

    def _read(self, propagator: Propagator, starts: np.ndarray, lasting: np.ndarray) -> Reading:
        later = propagator.eigenmodes.at_times(self._after_b(propagator, starts), self.labels)
        return expectations(self.operators, later).view(float), 0.0, {}


class SpectrumQuestion(SteadyCorrelationQuestion):
    """2 Re ∫ exp(−iωt) [⟨a(t) b(0)⟩ − ⟨a⟩⟨b⟩] dt in the steady state. The frequencies take the place of the lags."""

    _resolves_leaks = True  # a leak has a narrow line

    def _read(self, propagator: Propagator, starts: np.ndarray, lasting: np.ndarray) -> Reading:
        modes, window = propagator.eigenmodes, self.window
        weights = expectations(self.operators, modes.shapes)[:, 0] * self._after_b(propagator, starts)
        decaying, of_decaying = modes.rates[~lasting], weights[:, ~lasting]  # the others hold ⟨a⟩⟨b⟩
        # A memory's own slow modes do not oscillate, and span no part of ρ.
        is_physical = np.abs(decaying.imag) > OSCILLATING * np.maximum(np.abs(decaying.real), 1 / window)
        if not self._spans(propagator, (modes.rates.real * window > -LINE_DECAY) | lasting, self._conserved):
            is_physical[:] = True
        spectra = _transform(self.labels.tobytes(), window).spectra(of_decaying, decaying, is_physical)
        peaks = lines.peaks(of_decaying[0], decaying, 1 / window)
        return spectra[..., None], np.abs(weights[0]), {"peaks": peaks}


@lru_cache(maxsize=2)
def _transform(frequencies: bytes, window: float) -> Transform:
    return Transform(np.frombuffer(frequencies), np.r_[window, LATE * window])
