"""The questions that add the heat of each bath to ρ(t) and to the steady state."""

import numpy as np

from sse_dask.physics.baths.slopes import first_current
from sse_dask.physics.models.heat import CURRENT, ENERGY, GAIN, INTERACTION, HeatLayout
from sse_dask.propagation.interface import Evolution, Propagator
from sse_dask.questions.dynamics import DynamicsQuestion
from sse_dask.questions.interface import Answer, expectations
from sse_dask.questions.steady_state import LATE, SteadyStateQuestion

# An error of the current leaves no trace later on, and is largest just after the start. So before the first output,
# the current is watched only from this share of that output's time, and only after so many of the bath's fastest times.
LEAD_IN, SETTLED = 0.3, 20
TAIL = np.array([0.25, 0.5, 1.0])  # the shares of the window from which a sub-ohmic bath's ⟨S B⟩ is extrapolated


class HeatQuestion(DynamicsQuestion):
    """ρ(t) with the heat. The last of the ``operators`` only hold the places of the ``layout``'s channels."""

    def __init__(self, operators: np.ndarray, times: np.ndarray, fast: float, layout: HeatLayout) -> None:
        super().__init__(operators, times, fast)
        self.layout, self.fast = layout, fast
        first = times[times > 0][0]
        self.is_too_early = (self.times > 0) & (self.times < min(first, max(LEAD_IN * first, SETTLED / fast)))

    def _at_start(self, rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each bath's interaction energy at t = 0, and the limit of its current there. No memory is needed."""
        interaction, current = [], []
        for bath, S in self.layout.system.felt_baths:
            square = np.trace(S @ S @ rho).real
            interaction.append(-2 * bath.mu * square if bath.is_relaxed else 0.0)
            current.append(0.0 if bath.is_relaxed else first_current(bath, self.fast)[0] * square)
        return np.array(interaction), np.array(current)

    def _measured(self, propagator: Propagator, rho: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Return ρ at each time, and the variables (times, baths) of the baths."""
        state = propagator.embed(rho)
        if self.layout.system.is_closed:
            nothing = np.zeros((len(self.times), 0))
            return propagator.evolve(state, self.times)[0], dict.fromkeys([CURRENT, INTERACTION, GAIN], nothing)
        meters = propagator.heat_meters()
        baths, terms = meters.supply.shape[:2]
        weights = np.concatenate([meters.interaction[:, None], meters.current, meters.supply], 1)
        signals = np.tile(np.r_[0, meters.signals, meters.signals], baths)
        (states,), *readings = propagator.measure(state[None], self.times, weights.reshape(len(signals), -1), signals)
        values, integrals = (reading.reshape(len(self.times), baths, -1) for reading in readings)
        interaction, current = values[..., 0], values[..., 1 : 1 + terms].sum(-1)
        at_start = self._at_start(rho)
        interaction[self.times == 0], current[self.times == 0] = at_start
        current[self.is_too_early] = 0
        gain = integrals[..., 1 + terms :].sum(-1) - (interaction - at_start[0])
        return states, {CURRENT: current, INTERACTION: interaction, GAIN: gain}

    def answer(self, propagator: Evolution, rho: np.ndarray) -> Answer:
        assert isinstance(propagator, Propagator)  # which has meters
        states, of_baths = self._measured(propagator, rho)
        states[self.times == 0] = rho
        heat = self.layout.in_channels(of_baths | {ENERGY: self.layout.energy(self.times, states)})
        return Answer(np.hstack([expectations(self.operators[: -heat.shape[1]], states).real, heat]))


class SteadyHeatQuestion(SteadyStateQuestion):
    """The steady state with the heat. There a bath's current equals its supply, which is the more accurate."""

    _late = np.r_[TAIL, LATE]

    def __init__(self, window: float, fast: float, operators: np.ndarray, layout: HeatLayout) -> None:
        super().__init__(layout.system, window, fast, operators)
        self.layout = layout
        self.power = min(bath.density.exponent for bath, _ in self.system.felt_baths)

    def _limits(self, on_tail: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the limit of values at the times ``TAIL`` from one power of t^(−s), and as a check from two."""
        series = np.vander(TAIL**-self.power, increasing=True)
        return np.linalg.solve(series[1:, :-1], on_tail[1:])[0], np.linalg.solve(series, on_tail)[0]

    def _read(
        self, propagator: Propagator, starts: np.ndarray, lasting: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | float, dict[str, np.ndarray]]:
        modes, meters = propagator.eigenmodes, propagator.heat_meters()
        states, on_tail = modes.states(starts).real, np.arange(1, 1 + len(TAIL))
        interaction, current = states @ meters.interaction.T, states @ meters.supply[:, 0].T
        if self.power < 1:  # a bath with J ∝ ω^s settles as t^(−s), which no window could wait for
            interaction[0], interaction[1:] = self._limits(interaction[on_tail])
        rho, interaction, current = (np.delete(x, on_tail, 0) for x in (modes.matrices(starts), interaction, current))
        energy = self.layout.energy(np.zeros(len(rho)), rho)
        heat = self.layout.in_channels({CURRENT: current, INTERACTION: interaction, ENERGY: energy})
        return np.hstack([expectations(self.operators[: -heat.shape[1]], rho).real, heat])[:, None], 0.0, {}
