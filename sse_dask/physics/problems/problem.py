"""One parameter point, and what is asked about it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from sse_dask.physics.baths.densities import SingleBath
from sse_dask.physics.baths.descriptions import Bath
from sse_dask.physics.inputs.states import Matrix
from sse_dask.physics.models.descriptions import Model
from sse_dask.physics.models.eigenbasis import DiagonalSystem
from sse_dask.physics.models.hamiltonians import MeanFieldSpin, SingleModel, coupling_unit
from sse_dask.physics.models.heat import HeatLayout
from sse_dask.physics.models.system import System
from sse_dask.physics.problems.channels import Channels, Readout, readout_of
from sse_dask.physics.problems.heat import with_heat
from sse_dask.physics.pulses.descriptions import Drive
from sse_dask.physics.pulses.schedule import SingleDrive


@dataclass(frozen=True, eq=False)
class Problem(ABC):
    """One parameter point, and the question that is asked about it.

    The answer is an array over T *outputs*, such as times, and C channels. Without an axis of outputs, T is 1.
    """

    key: str  # names the point among those of its run, for its random streams and its record
    model: SingleModel
    baths: tuple[SingleBath, ...]

    question: ClassVar[str]  # the name of the entry point that asks it
    usually_watched: ClassVar[tuple[str, ...]] = ("population",)  # the variables that a tolerance applies to
    headline: ClassVar[str] = "population"  # the variable whose systematic errors are reported one by one

    @property
    @abstractmethod
    def channels(self) -> Channels: ...

    @property
    def bath(self) -> SingleBath:
        """The bath of a problem that has only one."""
        (bath,) = self.baths
        return bath

    @property
    def has_mean_field(self) -> bool:
        return isinstance(self.model, MeanFieldSpin)

    @property
    def heat(self) -> HeatLayout | None:
        """The heat's variables, if they are asked for."""
        return None

    def as_answered(self, settings: dict) -> Self:
        """Return the problem that a second answer has to solve, given the settings of the first."""
        return self

    def opening(self, trusted: int) -> str:
        """Return the opening words of a message about all but the first ``trusted`` outputs."""
        return "Here "

    def trusted_until(self, trusted: int) -> float | None:
        """Return the time of the last of the first ``trusted`` outputs, or None if the outputs are not times."""
        return None

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Pickle only the dataclass's fields for a worker, since what is derived from them can be far larger."""
        return type(self), tuple(getattr(self, field.name) for field in fields(self))


@dataclass(frozen=True, eq=False)
class DynamicsProblem(Problem):
    """The problem of finding the density matrix at the times ``labels``.

    All other times, including ``times``, are counted from ``start``, where the initial state holds.
    """

    operators: tuple[Matrix, ...]  # the baths' coupling operators. Empty if one bath couples through the model's S
    given_drive: SingleDrive
    start: float
    labels: np.ndarray
    probes: tuple[Matrix, ...] = ()  # further operators that the question is about
    heated: int = 0  # the number of baths that the user gave, if their heat is asked for

    question: ClassVar[str] = "simulate"
    is_spectrum: ClassVar[bool] = False  # if so, it integrates over all lags

    @classmethod
    def of(cls, model: Model, bath: Bath, drive: Drive, times: np.ndarray, key: str = "", start: float = 0.0) -> Self:
        """Build the problem from the descriptions of one point.

        A coupling operator is scaled to order 1, and its size moves into the bath and the drive that multiply it.
        """
        end = float(times[-1])
        coupled = model.coupled(bath._sampled(start, end))
        single_model = model.sampled(start, end).single(coupled[0][0], start)
        baths, operators = [], []
        for single_bath, operator in coupled:
            unit = single_model.coupling_unit if operator is None else coupling_unit(operator.array)
            envelope = single_bath.envelope and single_bath.envelope.shifted(start)
            baths.append(replace(single_bath, strength=unit**2, envelope=envelope))
            if operator is not None:
                operators.append(Matrix(operator.array / unit))
        single_drive = replace(drive.single(end, start), strength=single_model.coupling_unit)
        return cls(key, single_model, tuple(baths), tuple(operators), single_drive, start, times)

    def with_heat(self, bath: Bath) -> Self:
        """Return the same problem with the heat of each bath in its description, or raise InputError."""
        problem = replace(self, heated=len(bath.coupled()))
        assert problem.heat is not None
        problem.heat.check()
        return problem

    @cached_property
    def heat(self) -> HeatLayout | None:
        return HeatLayout(self.system, self.heated, None if self.is_steady else self.end) if self.heated else None

    @cached_property
    def times(self) -> np.ndarray:
        return self.labels - self.start

    @cached_property
    def identity(self) -> tuple[object, ...]:
        """A hashable key that is equal for problems that have the same answer."""
        return self.model, self.baths, self.operators, self.given_drive, self.times.tobytes()

    @cached_property
    def system(self) -> System:
        return self._plain_system()

    def _plain_system(self) -> System:
        system = self.model.system(*self.given_drive.start(), (*self.probes, *self.operators))
        probes, operators = system.attached[: len(self.probes)], system.attached[len(self.probes) :]
        return replace(system, attached=probes, drive=self.given_drive, baths=self.baths, bath_operators=operators)

    @property
    def diagonal(self) -> DiagonalSystem:
        return self.system.diagonal

    @property
    def diagonal_readout(self) -> Readout:
        """The channels of a density matrix in the basis of ``diagonal``."""
        readout = readout_of(self.diagonal.observables)
        return readout if self.heat is None else with_heat(readout, self.heat, self.diagonal.basis)

    @cached_property
    def readout(self) -> Readout:
        """The channels of a density matrix in the basis of ``system``.

        A channel is scaled by its operator's largest entry in the eigenbasis, if there is one. Stored tallies are in
        those units.
        """
        if not self.system.has_eigenbasis:
            readout = readout_of(self.system.observables)
            return readout if self.heat is None else with_heat(readout, self.heat)
        diagonal = self.diagonal_readout
        if np.array_equal(self.diagonal.basis, np.eye(len(self.diagonal.s))):
            return diagonal
        return replace(diagonal, operators=self.diagonal.to_plain(diagonal.operators))

    @property
    def channels(self) -> Channels:
        return self.readout.channels

    @property
    def is_about_rho(self) -> bool:
        """Whether the channels are those of a density matrix."""
        return not self.probes

    def error_scale(self, mean: np.ndarray) -> float:
        """Return the error of any other answer for a unit error in a coherence. By default that is its own size."""
        return float(np.abs(mean).max())

    @property
    def is_steady(self) -> bool:
        """Whether the question is about the steady state."""
        return False

    @property
    def end(self) -> float:
        return float(self.times[-1])

    @property
    def span(self) -> float:
        """The time for which the system is followed, which has no end if the question is about the steady state."""
        return np.inf if self.is_steady else self.end

    def opening(self, trusted: int) -> str:
        return f"After t = {self.labels[trusted - 1]:.6g}, " if trusted else "From the first output time, "

    def trusted_until(self, trusted: int) -> float | None:
        return float(self.labels[trusted - 1]) if trusted else self.start
