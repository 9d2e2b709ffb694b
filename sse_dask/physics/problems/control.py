"""The question of the pulse that best reaches a state or makes a gate."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from sse_dask.physics.inputs import gates
from sse_dask.physics.inputs.states import Matrix, hermitian_basis
from sse_dask.physics.models.controlled import with_pulses
from sse_dask.physics.models.system import System
from sse_dask.physics.problems.channels import AXIS, ENTRY, Channels, Label, listed_channels
from sse_dask.physics.problems.maps import with_every_coherence
from sse_dask.physics.problems.responses import ResponseProblem

AMPLITUDE = "control_amplitude"
LABELS = {
    "fidelity": Label("fidelity"),
    "leakage": Label("leakage"),
    "control": Label("control", role=ENTRY),
    "guess": Label("first guess", role=ENTRY),
    "slice": Label("slice", role=AXIS),
}


@dataclass(frozen=True, eq=False)
class ControlProblem(ResponseProblem):
    """The search for a pulse that lasts until the one time in ``labels``.

    ``probes`` holds the controls, and last the projector on the target unless a ``gate`` is sought. ``system`` is
    driven by the first guess, so a problem with only that guess and no ``evaluations`` measures a given pulse.
    """

    guesses: np.ndarray = field(default_factory=lambda: np.zeros((1, 1, 1)))  # (guesses, controls, slices)
    bounds: tuple[tuple[float, float], ...] = ()  # for each control
    gate: Matrix | None = None  # on the levels of the subspace
    subspace: tuple[int, ...] = ()
    evaluations: int | None = None  # of the gradient, at most, for each guess
    optimizer: str = ""

    question: ClassVar[str] = "optimize"
    usually_watched: ClassVar[tuple[str, ...]] = ("fidelity",)
    headline: ClassVar[str] = "fidelity"

    @property
    def is_steady(self) -> bool:
        return False

    def measuring(self, pulse: np.ndarray) -> Self:
        """Return the problem of measuring this pulse."""
        return replace(self, guesses=pulse[None], evaluations=0)

    def as_answered(self, settings: dict) -> Self:
        return self.measuring(settings[AMPLITUDE])

    @cached_property
    def drift(self) -> System:
        """The system without its controls."""
        return self._plain_system() if self.gate is None else with_every_coherence(self._plain_system())

    @property
    def controls(self) -> tuple[np.ndarray, ...]:
        return self.drift.attached[:-1]

    @cached_property
    def system(self) -> System:
        return with_pulses(self.drift, self.controls, self.guesses[0], self.end)

    @cached_property
    def objective(self) -> tuple[np.ndarray | None, np.ndarray]:
        """The Hermitian starts, and the targets (channels, starts, d, d) whose expectation values add up to a channel.

        A state is reached from the system's own start, for which there is None.
        """
        if self.gate is None:
            return None, self.drift.attached[-1][None, None]
        levels, subspace = len(self.drift.rho), list(self.subspace)
        weights = [gates.fidelity_weights(self.gate.array, subspace, levels), gates.leakage_weights(subspace, levels)]
        starts = hermitian_basis(np.eye(levels)[subspace])
        return starts, np.einsum("wrcij,pji->wpcr", weights[: self.channels.count], starts)

    @cached_property
    def channels(self) -> Channels:
        may_leak = self.gate is not None and len(self.subspace) < len(self.drift.rho)
        channels = listed_channels(dict.fromkeys(["fidelity", "leakage"][: 1 + may_leak], False), {}, LABELS)
        sizes = zip(("guess", "control", "slice"), self.guesses.shape)
        return replace(channels, coords={name: list(range(size)) for name, size in sizes})

    def error_scale(self, mean: np.ndarray) -> float:
        return 1.0
