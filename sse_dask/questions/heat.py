"""The questions that add the heat of each bath to ρ(t) and to the steady state."""

import numpy as np

from sse_dask.physics.baths.slopes import first_current
from sse_dask.physics.models.heat import CURRENT, ENERGY, GAIN, INTERACTION, HeatLayout
from sse_dask.propagation.interface import Evolution, Propagator
from sse_dask.questions.dynamics import DynamicsQuestion
from sse_dask.questions.interface import Answer, expectations
from sse_dask.questions.steady_state import LATE, Reading, SteadyStateQuestion

# An error of the current leaves no trace later on, and is largest just after the start. So before the first output,
# the current is watched only from this share of that output's time, and only after so many of the bath's fastest times.
LEAD_IN, SETTLED = 0.3, 20
TAIL = np.array([0.25, 0.5, 1.0])  # the shares of the window from which a sub-ohmic bath's ⟨S B⟩ is extrapolated


def measured(propagator: Propagator, layout: HeatLayout, states: np.ndarray, times: np.ndarray) -> list[np.ndarray]:
    """Evolve real states, and return ρ, the interaction energies, the currents and the integrals of the supplies.

    The last three are (states, times, baths).
    """
    if layout.system.is_closed:
        return [propagator.evolve(states, times)[0], *np.zeros((3, len(states), len(times), 0))]
    meters = propagator.heat_meters()
    baths, terms = meters.supply.shape[:2]
    weights = np.concatenate([meters.interaction[:, None], meters.current, meters.supply], 1)
    signals = np.tile(np.r_[0, meters.signals, meters.signals], baths)
    rho, *readings = propagator.measure(states, times, weights.reshape(len(signals), -1), signals)
    values, integrals = (reading.reshape(len(states), len(times), baths, -1) for reading in readings)
    return [rho, values[..., 0], values[..., 1 : 1 + terms].sum(-1), integrals[..., 1 + terms :].sum(-1)]


def _channels(
    layout: HeatLayout, operators: np.ndarray, times: np.ndarray, rho: np.ndarray, of_baths: dict[str, np.ndarray]
) -> np.ndarray:
    """Return the channels (times, channels). The last of the ``operators`` only hold the places of the heat's."""
    heat = layout.in_channels(of_baths | {ENERGY: layout.energy(times, rho)})
    return np.hstack([expectations(operators[: -heat.shape[1]], rho).real, heat])


class HeatQuestion(DynamicsQuestion):
    """ρ(t) with the heat."""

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

    def answer(self, propagator: Evolution, rho: np.ndarray) -> Answer:
        assert isinstance(propagator, Propagator)  # which has meters
        readings = measured(propagator, self.layout, propagator.embed(rho)[None], self.times)
        (states,), (interaction,), (current,), (supplied,) = readings
        at_start, is_start = self._at_start(rho), self.times == 0
        states[is_start], interaction[is_start], current[is_start] = rho, *at_start
        current[self.is_too_early] = 0
        of_baths = {CURRENT: current, INTERACTION: interaction, GAIN: supplied - (interaction - at_start[0])}
        return Answer(_channels(self.layout, self.operators, self.times, states, of_baths))


class SteadyHeatQuestion(SteadyStateQuestion):
    """The steady state with the heat. There a bath's current equals its supply, which is the more accurate."""

    _late = np.r_[TAIL, LATE]

    def __init__(self, window: float, fast: float, operators: np.ndarray, layout: HeatLayout) -> None:
        super().__init__(layout.system, window, fast, operators)
        self.layout = layout

    def _in_channels(self, times: np.ndarray, rho: np.ndarray, of_baths: dict[str, np.ndarray]) -> np.ndarray:
        """Return the channels (starts, times, channels), without those of the starts that only serve the tail."""
        on_tail, interaction = np.arange(1, 1 + len(TAIL)), of_baths[INTERACTION]
        power = min((bath.density.exponent for bath, _ in self.system.felt_baths), default=1)
        if power < 1:  # a bath with J ∝ ω^s settles as t^(−s), which no window could wait for
            series, tail = np.vander(TAIL**-power, increasing=True), interaction[on_tail]
            interaction[0] = np.tensordot(np.linalg.inv(series[1:, :-1])[0], tail[1:], 1)  # the limit from one power
            interaction[1:] = np.tensordot(np.linalg.inv(series)[0], tail, 1)  # and as a check from two
        return np.array(
            [
                _channels(self.layout, self.operators, times, rho[i], {name: x[i] for name, x in of_baths.items()})
                for i in np.delete(np.arange(len(rho)), on_tail)
            ]
        )

    def _read(self, propagator: Propagator, starts: np.ndarray, lasting: np.ndarray) -> Reading:
        modes, meters = propagator.eigenmodes, propagator.heat_meters()
        states = modes.states(starts).real[:, None]
        of_baths = {CURRENT: states @ meters.supply[:, 0].T, INTERACTION: states @ meters.interaction.T}
        return self._in_channels(np.zeros(1), modes.matrices(starts)[:, None], of_baths), 0.0, {}
