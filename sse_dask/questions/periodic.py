"""The questions about the periodic state, which is the steady state of the map over one period."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sse_dask.physics.inputs.states import hermitian_basis
from sse_dask.physics.models import conservation
from sse_dask.physics.models.heat import CURRENT, GAIN, INTERACTION, HeatLayout
from sse_dask.physics.models.system import System
from sse_dask.propagation.interface import Pass, Propagator
from sse_dask.questions.heat import SteadyHeatQuestion, measured
from sse_dask.questions.interface import Answer, expectations
from sse_dask.questions.steady_state import Conserved, Reading, SteadyStateQuestion

LIFETIME_SAMPLES = 80  # numbers of periods, spread evenly in their logarithm


class PeriodicQuestion(SteadyStateQuestion):
    """The expectation values of Hermitian ``operators`` at ``times`` from 0 to the period."""

    def __init__(self, system: System, window: float, fast: float, operators: np.ndarray, times: np.ndarray) -> None:
        SteadyStateQuestion.__init__(self, system, window, fast, operators)
        self.times, self.outputs = times, np.arange(len(times))

    def passes(self) -> list[Pass]:
        return [Pass(self.times[-1:])]

    def batch(self, size: int) -> float:
        return size + 1 + len(self._late)

    @cached_property
    def _conserved(self) -> Conserved:
        return conservation.conserved_in(self.system, [*self.system.collapse, *conservation.modulated(self.system)])

    def _after_leaks(self, propagator: Propagator, rho: np.ndarray) -> None:
        """The window waits for slow Lindblad terms too."""

    def answer(self, propagator: Propagator, rho: np.ndarray) -> Answer:
        propagator = propagator.stroboscopic(self.times[-1])
        answer = super().answer(propagator, rho)
        return replace(answer, notes=answer.notes | {"lifetime": self._lifetime(propagator)})

    def _lifetime(self, propagator: Propagator) -> np.ndarray:
        """Return about how many periods the system takes to forget its start, summed over all starts."""
        modes, period = propagator.eigenmodes, self.times[-1]
        counts = np.unique(np.geomspace(1, self.window / period, LIFETIME_SAMPLES).round())
        amplitudes = modes.amplitudes(propagator.embed(hermitian_basis(np.eye(propagator.levels))))
        left = modes.at_times(amplitudes * ~self._lasting(propagator), counts * period)
        return np.array(1 + (np.abs(left) ** 2).sum((0, 2, 3)) @ np.diff(counts, prepend=0))

    def _read(self, propagator: Propagator, starts: np.ndarray, lasting: np.ndarray) -> Reading:
        rho, _ = propagator.evolve(propagator.eigenmodes.states(starts).real, self.times)
        return expectations(self.operators, rho).real, 0.0, {}


class PeriodicHeatQuestion(PeriodicQuestion, SteadyHeatQuestion):
    """The periodic state with the heat, which each bath gains from the start of the period."""

    def __init__(
        self, window: float, fast: float, operators: np.ndarray, times: np.ndarray, layout: HeatLayout
    ) -> None:
        super().__init__(layout.system, window, fast, operators, times)
        self.layout = layout

    def _read(self, propagator: Propagator, starts: np.ndarray, lasting: np.ndarray) -> Reading:
        states = propagator.eigenmodes.states(starts).real
        rho, interaction, current, supplied = measured(propagator, self.layout, states, self.times)
        for variable in (interaction, current):  # only the steps towards an output let the fastest states catch up
            variable[:, 0] = variable[:, -1]
        gain = supplied - (interaction - interaction[:, :1])
        return self._in_channels(self.times, rho, {CURRENT: current, INTERACTION: interaction, GAIN: gain}), 0.0, {}
