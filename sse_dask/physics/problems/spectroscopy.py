"""Questions in which operators act on the system: correlations of several times, g², and optical spectra."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from sse_dask.errors import InputError
from sse_dask.physics.inputs.states import ROUNDING, is_hermitian
from sse_dask.physics.inputs.values import Axis, Scannable, scanned_values
from sse_dask.physics.models.conservation import bare_hamiltonian
from sse_dask.physics.models.relaxed import relaxed_parts
from sse_dask.physics.problems.channels import AXIS, Channels, Label, listed_channels
from sse_dask.physics.problems.responses import CorrelationProblem, ResponseProblem, SpectrumProblem, WaitingProblem

SIDES = ("left", "right", "commutator", "both")
FAINTEST = 1e-6  # of the dipole's size over the highest frequency: the least peak that a tolerance is relative to
SPECTRA_2D = {
    "absorptive": Label("absorptive spectrum", "1/energy^2"),
    "rephasing": Label("rephasing spectrum", "1/energy^2"),
    "nonrephasing": Label("nonrephasing spectrum", "1/energy^2"),
}
AXES_2D = {
    "waiting": Label("waiting time t₂", "1/energy", AXIS),
    "omega_1": Label("excitation frequency ω₁", "energy", AXIS),
    "omega_3": Label("detection frequency ω₃", "energy", AXIS),
}


def delay_labels(count: int) -> dict[str, Label]:
    return {f"delay_{number}": Label(f"delay {number}", "1/energy", AXIS) for number in range(1, count + 1)}


def _axes(values: dict[str, Scannable]) -> dict[str, list]:
    return {name: list(value) for name, value in values.items() if isinstance(value, Axis)}


@dataclass(frozen=True, eq=False)
class MultitimeProblem(WaitingProblem):
    """A correlation of several times. Its ``probes`` are the measured operator, and then the operator of each step.

    It has one output, whose label is the sum of the longest delays. The channels hold all combinations of delays.
    """

    sides: tuple[str, ...] = ()
    delays: tuple[Scannable, ...] = ()

    question: ClassVar[str] = "multitime"

    @cached_property
    def channels(self) -> Channels:
        labels = delay_labels(len(self.delays)) | {"correlation": Label("correlation")}
        return listed_channels({"correlation": True}, _axes(dict(zip(labels, self.delays))), labels)

    def error_scale(self, mean: np.ndarray) -> float:
        measured, *norms = (float(np.linalg.norm(A, 2)) for A in self.system.attached)
        return measured * math.prod(size ** (1 + (side == "both")) for size, side in zip(norms, self.sides))


@dataclass(frozen=True, eq=False)
class CoherenceProblem(CorrelationProblem):
    """The second-order coherence g² of the one operator in ``probes``, at the lags in ``labels``."""

    question: ClassVar[str] = "g2"
    usually_watched: ClassVar[tuple[str, ...]] = ("g2",)
    headline: ClassVar[str] = "g2"

    def check(self) -> None:
        if len(relaxed_parts(self.system)) > 1:
            raise InputError("g2 needs a start in which the operator of each relaxed bath has one definite value.")

    @cached_property
    def channels(self) -> Channels:
        return listed_channels({"g2": False}, {}, {"g2": Label("second-order coherence g⁽²⁾")})

    def error_scale(self, mean: np.ndarray) -> float:
        return max(float(np.abs(mean).max()), 1.0)


def _least_peak(dipole: np.ndarray, frequencies: np.ndarray) -> float:
    return FAINTEST * float((np.linalg.norm(dipole, 2) ** 2 or 1.0) / (np.abs(frequencies).max() or 1.0))


@dataclass(frozen=True, eq=False)
class AbsorptionProblem(SpectrumProblem):
    """The absorption 2 Re ∫_0^∞ exp(iωt) ⟨[d†(t), d(0)]⟩ dt in the steady state, where ``probes`` holds d and d†.

    Taking the conjugate of the integrand makes it a spectrum of tr(d X(t)), with X(0) = ρd† − d†ρ.
    """

    question: ClassVar[str] = "absorption"
    usually_watched: ClassVar[tuple[str, ...]] = ()  # since it is watched relative to its peak
    headline: ClassVar[str] = "absorption"

    @property
    def maps(self) -> tuple[tuple[np.ndarray, np.ndarray], ...]:
        b = self.system.attached[1]
        return (np.eye(len(b)), b), (-b, np.eye(len(b)))

    @cached_property
    def channels(self) -> Channels:
        labels = {"absorption": Label("absorption A(ω)", "1/energy")}
        return listed_channels({"absorption": False}, {}, labels, _least_peak(self.probes[0].array, self.labels))


@dataclass(frozen=True, eq=False)
class Spectrum2DProblem(ResponseProblem):
    """The two-dimensional spectra of the dipole in ``probes``. It has one output, labelled by the longest waiting."""

    waiting: Scannable = 0.0
    omega_1: Axis = Axis()
    omega_3: Axis = Axis()

    question: ClassVar[str] = "spectrum_2d"
    usually_watched: ClassVar[tuple[str, ...]] = ()  # since they are watched relative to their peaks
    headline: ClassVar[str] = "absorptive"
    is_spectrum: ClassVar[bool] = True

    @property
    def waiting_times(self) -> np.ndarray:
        return np.array(scanned_values(self.waiting))

    @cached_property
    def raising(self) -> np.ndarray:
        """The dipole as it was given, or of a Hermitian one the part that raises the energy."""
        (dipole,) = self.system.attached
        if not is_hermitian(dipole):
            return dipole
        energies, states = np.linalg.eigh(bare_hamiltonian(self.system))
        rises = energies[:, None] - energies > ROUNDING * np.ptp(energies)
        return states @ (states.conj().T @ dipole @ states * rises) @ states.conj().T

    def check(self) -> None:
        if np.abs(self.raising).max() <= ROUNDING * np.abs(self.probes[0].array).max():
            raise InputError(
                "No part of spectrum_2d.dipole raises the energy. In a rotating frame, give the part that excites the "
                "system, and not the Hermitian dipole."
            )

    @cached_property
    def channels(self) -> Channels:
        axes = _axes({"waiting": self.waiting, "omega_1": self.omega_1, "omega_3": self.omega_3})
        least = _least_peak(self.probes[0].array, np.r_[self.omega_1, self.omega_3]) ** 2 / FAINTEST
        return listed_channels({name: name != "absorptive" for name in SPECTRA_2D}, axes, SPECTRA_2D | AXES_2D, least)
