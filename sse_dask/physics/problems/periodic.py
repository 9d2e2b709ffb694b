"""The question of the periodic state under a periodic drive."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sse_dask.errors import InputError
from sse_dask.physics.inputs.functions import Rows
from sse_dask.physics.models.heat import HeatLayout
from sse_dask.physics.models.system import System
from sse_dask.physics.problems.responses import SteadyStateProblem
from sse_dask.physics.pulses import waveforms
from sse_dask.physics.pulses.collapse import Collapse, PulsedCollapse

PROBES = (np.arange(997) + 0.618) / 997  # shares of the period, which avoid the round ones at which pulses jump
REPEATS = 1e-3  # of a pulse's swing: how closely it has to repeat, which allows for a period typed with five digits


def repeats(waveform: waveforms.Waveform, period: float) -> bool:
    """Return whether a pulse is the same in its second period as in its first, or for rows until they end."""
    t = period * PROBES
    t = t[period + t < waveform.x[-1]] if isinstance(waveform, Rows) else t
    if not len(t):
        return True
    first, second = waveforms.value_at(waveform, t), waveforms.value_at(waveform, period + t)
    allowed = REPEATS * np.ptp(np.r_[first, second]) + waveforms.COARSER_ACCURACY * np.abs(first).max()
    return bool(np.abs(second - first).max() <= allowed)


@dataclass(frozen=True, eq=False)
class PeriodicProblem(SteadyStateProblem):
    """The state that repeats with the drive, at the times ``labels``, which run over one period."""

    @cached_property
    def system(self) -> System:
        return replace(self._plain_system(), period=self.end)

    @cached_property
    def heat(self) -> HeatLayout | None:
        return HeatLayout(self.system, self.heated, self.end) if self.heated else None

    def check(self, collapse: Collapse) -> None:
        """Raise InputError if a pulse does not have this period. ``collapse`` is that of the model's description."""
        system = self.system
        pulses = [("drive.epsilon", system.drive.epsilon), ("drive.delta_factor", system.drive.delta_factor)]
        pulses += [("A pulse of model.hamiltonian", term.signal.epsilon) for term in system.terms]
        losses = zip((c for c in collapse if isinstance(c, PulsedCollapse)), system.pulsed_dissipators)
        pulses += [
            ("A rate of model.collapse", c.f if isinstance(c.f, Rows) else term.signal.epsilon) for c, term in losses
        ]
        pulses += [("The f(t) of a bath's coupling", bath.envelope.epsilon) for bath in system.baths if bath.envelope]
        for name, waveform in pulses:
            if waveform is not None and not repeats(waveform, self.end):
                raise InputError(
                    f"{name} does not repeat after steady_state.period = {self.end:g}. Give the period of the whole "
                    "drive, to at least five digits. To repeat one pulse f(t), give it as rows or as f(t % period)."
                )

    def trusted_until(self, trusted: int) -> float:
        return self.end if trusted == len(self.labels) else -np.inf
