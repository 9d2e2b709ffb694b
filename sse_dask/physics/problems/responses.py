"""Questions beyond ρ(t): the steady state, a correlation of two times, and its spectrum."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from sse_dask.errors import InputError
from sse_dask.physics.inputs.states import Matrix
from sse_dask.physics.problems.channels import Channels, listed_channels
from sse_dask.physics.problems.problem import DynamicsProblem


@dataclass(frozen=True, eq=False)
class ResponseProblem(DynamicsProblem):
    """The base class of these questions. ``probes`` holds their operators, and ``labels`` marks their outputs."""

    def __post_init__(self) -> None:
        undamped = [frequency for bath in self.baths for frequency in bath.density.undamped]
        if undamped and self.is_steady:
            raise InputError(
                f"This asks about the steady state, but the bath's mode at ω = {undamped[0]:g} is undamped, so it "
                "never forgets the start. Give it a bath.damping, follow the system with simulate, or find the thermal "
                "state with equilibrate."
            )

    @classmethod
    def about(cls, dynamics: DynamicsProblem, labels: np.ndarray, probes: tuple[Matrix, ...], **own: Any) -> Self:
        coupling = (dynamics.model, dynamics.baths, dynamics.operators)
        return cls(dynamics.key, *coupling, dynamics.given_drive, dynamics.start, labels, probes, **own)

    @property
    def is_steady(self) -> bool:
        return True

    def opening(self, trusted: int) -> str:
        return "Here "

    def trusted_until(self, trusted: int) -> float | None:
        return None

    @property
    def maps(self) -> tuple[tuple[np.ndarray, np.ndarray], ...]:
        """The pairs (A, B) whose AρB add up to what evolves in a correlation or a spectrum."""
        b = self.system.attached[1]
        return ((b, np.eye(len(b))),)


@dataclass(frozen=True, eq=False)
class SteadyStateProblem(ResponseProblem):
    """The problem of finding the state that the initial state relaxes to."""

    question: ClassVar[str] = "steady_state"


@dataclass(frozen=True, eq=False)
class WaitingProblem(ResponseProblem):
    """A question whose operators first act after a ``wait``, and whose ``labels`` count from there."""

    wait: float | None = 0.0  # since the start, or None for the steady state

    usually_watched: ClassVar[tuple[str, ...]] = ("correlation",)
    headline: ClassVar[str] = "correlation"

    @property
    def is_steady(self) -> bool:
        return self.wait is None

    @cached_property
    def times(self) -> np.ndarray:
        return (self.wait or 0.0) + self.labels


@dataclass(frozen=True, eq=False)
class CorrelationProblem(WaitingProblem):
    """The correlation ⟨a(wait + t) b(wait)⟩ at the lags t in ``labels``."""

    question: ClassVar[str] = "correlation"

    @cached_property
    def channels(self) -> Channels:
        return listed_channels({"correlation": True}, {}, {})

    def error_scale(self, mean: np.ndarray) -> float:
        return float(np.prod([np.linalg.norm(operator, 2) for operator in self.system.attached]))

    def opening(self, trusted: int) -> str:
        return DynamicsProblem.opening(self, trusted)

    def trusted_until(self, trusted: int) -> float:
        return float(self.labels[trusted - 1]) if trusted else -np.inf  # even the lag 0 has to be computed


@dataclass(frozen=True, eq=False)
class SpectrumProblem(ResponseProblem):
    """The steady state's spectrum 2 Re ∫_0^∞ exp(−iωt) [⟨a(t) b(0)⟩ − ⟨a⟩⟨b⟩] dt, at the frequencies in ``labels``."""

    question: ClassVar[str] = "spectrum"
    usually_watched: ClassVar[tuple[str, ...]] = ("spectrum",)
    headline: ClassVar[str] = "spectrum"
    is_spectrum: ClassVar[bool] = True

    @cached_property
    def channels(self) -> Channels:
        return listed_channels({"spectrum": False}, {}, {})
