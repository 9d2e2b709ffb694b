"""The section that asks for the thermal state."""

from typing import ClassVar

from attrs import field

from sse_dask import limits
from sse_dask.physics.baths.descriptions import Bath
from sse_dask.physics.inputs.section import define_section
from sse_dask.physics.inputs.values import (
    single,
    whole,
)
from sse_dask.physics.models.descriptions import Model
from sse_dask.physics.problems.thermal import EquilibriumProblem
from sse_dask.physics.pulses.descriptions import Drive
from sse_dask.spec.questions.base import QuestionSpec, require_constant_bias


def _sweeps(value: object) -> int:
    return whole(value, least=1, most=limits.SWEEPS)


def _burn_in(value: object) -> int:
    return whole(value, least=0, most=limits.SWEEPS)


@define_section
class EquilibriumSpec(QuestionSpec):
    """The section that asks for the thermal state of the system together with its bath.

    Each Monte Carlo chain discards ``burn_in`` sweeps and then measures ``sweeps``.
    """

    section: ClassVar[str] = "equilibrium"
    entry_point: ClassVar[str] = "equilibrate"

    sweeps: int | None = field(default=None, converter=_sweeps)
    burn_in: int | None = field(default=None, converter=_burn_in)

    def goal(self) -> object:
        return self.table()

    def check(self, drive: Drive) -> None:
        require_constant_bias(drive, "the equilibrium")

    def problem(self, key: str, model: Model, bath: Bath, drive: Drive) -> EquilibriumProblem:
        return EquilibriumProblem.of(model, bath, single(drive.epsilon0), key)
