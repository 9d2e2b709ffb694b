"""The question of a point's thermal state."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import ClassVar

import numpy as np

from sse_dask.errors import InputError
from sse_dask.physics.baths.descriptions import Bath
from sse_dask.physics.models.descriptions import Model
from sse_dask.physics.models.hamiltonians import MeanFieldSpin, Spins
from sse_dask.physics.models.spins import MOST_SPINS_WITH_RHO
from sse_dask.physics.problems.channels import Channels
from sse_dask.physics.problems.problem import Problem


@dataclass(frozen=True, eq=False)
class EquilibriumProblem(Problem):
    """Spins and bath in equilibrium at the bath's temperature, under a constant bias. It has one output."""

    model: Spins | MeanFieldSpin
    bias: float

    question: ClassVar[str] = "equilibrate"
    usually_watched: ClassVar[tuple[str, ...]] = ("sx", "sz", "szsz", "population", "m2")

    @classmethod
    def of(cls, model: Model, bath: Bath, bias: float, key: str = "") -> "EquilibriumProblem":
        if "collapse" in model.pulsed_entries():
            raise InputError("The equilibrium takes no model.collapse, and this one depends on time. Use simulate.")
        single_bath = bath.single()
        single_model = model.single(single_bath)
        if not isinstance(single_model, Spins | MeanFieldSpin):
            raise InputError("The equilibrium needs a spin, a dimer, a cluster or the array, and not a custom model.")
        if single_bath.noise_variance:
            raise InputError(
                "The bath has classical noise, which keeps heating the system, so there is no thermal equilibrium. Use "
                "steady_state."
            )
        if single_bath.temperature == 0:
            raise InputError(
                "bath.temperature is 0, but the equilibrium needs a positive one. For the ground state, take one that "
                "is small against the gap."
            )
        if model.collapse or len(model.coupled(bath)) > 1:
            raise InputError("The equilibrium takes neither model.collapse nor model.distance. Use steady_state.")
        return cls(key, single_model, (single_bath,), bias)

    @property
    def deltas(self) -> tuple[float, ...]:
        return self.model.deltas if isinstance(self.model, Spins) else (self.model.delta,)

    @property
    def bare_susceptibility(self) -> float:
        """The susceptibility Mβ/2 of spins that are locked together and otherwise free."""
        return len(self.deltas) / (2 * self.bath.temperature)

    @cached_property
    def channels(self) -> Channels:
        """The channels, with one for each entry of each variable, in the order of the variables."""
        spins = len(self.deltas)
        states: list[object] = [spins / 2 - down for down in range(spins + 1)]
        if spins <= MOST_SPINS_WITH_RHO:
            states = ["".join(signs) for signs in product("+-", repeat=spins)]
        coords: dict[str, list] = {"spin": list(range(1, spins + 1)), "state": states}
        dims: dict[str, tuple[str, ...]] = {"sx": ("spin",), "sz": ("spin",), "szsz": (), "population": ("state",)}
        dims |= dict.fromkeys(("m2", "m4", "susceptibility"), ())
        index, weight, count = {}, {}, 0
        for name, inner in dims.items():
            shape = [len(coords[dim]) for dim in inner]
            numbers = count + np.arange(np.prod(shape, dtype=int)).reshape(shape)
            index[name], weight[name] = np.stack([numbers, numbers]), np.stack([np.ones(shape), np.zeros(shape)])
            count += numbers.size
        return Channels(count, index, weight, dims, coords, {"susceptibility": self.bare_susceptibility})
