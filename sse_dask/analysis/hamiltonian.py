"""The system's own Hamiltonian at the outputs of one point of a result, in the basis of its ``rho``."""

from dataclasses import dataclass

import numpy as np

from sse_dask.errors import InputError
from sse_dask.physics.baths.descriptions import OhmicBath
from sse_dask.physics.inputs.states import Matrix
from sse_dask.physics.models.descriptions import CustomModel, SpinModel
from sse_dask.physics.models.system import System
from sse_dask.physics.pulses.waveforms import Curve
from sse_dask.results.matching import Match, Origin
from sse_dask.results.provenance import Provenance
from sse_dask.spec.identity import ROUNDING, SAME_CURVE

SIGMA_Z = np.diag([1.0, -1.0])
BISECTIONS = 50  # which find an angle to rounding


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H(t) at some outputs. The array's spin also feels −K_r ⟨σz⟩ σz, where K_r is ``mean_field``."""

    matrices: np.ndarray  # (outputs, d, d), without the mean field
    mean_field: float
    resolution: float  # levels that are closer than this count as degenerate
    basis: list  # the labels of the rows

    def felt(self, rho: np.ndarray, shift: np.ndarray | float = 0.0) -> np.ndarray:
        """Return H with the mean field of the states (..., outputs, d, d), whose ⟨σz⟩ is moved by ``shift``."""
        if not self.mean_field:
            return self.matrices
        return self.matrices - self.mean_field * (_magnetization(rho) + shift)[..., None, None] * SIGMA_Z

    def energy_per_spin(self, rho: np.ndarray) -> np.ndarray:
        """Return (Δ/2)⟨σx⟩ + (ε/2)⟨σz⟩ − (K_r/2)⟨σz⟩², in which each bond of the array counts once."""
        own = np.einsum("tab,...tba->...t", self.matrices, rho).real
        return own - self.mean_field / 2 * _magnetization(rho) ** 2

    def least_energy_per_spin(self) -> np.ndarray:
        """Return the minimum of ``energy_per_spin`` over all states.

        The spin then tilts from the x axis by an angle between 0 and π/2, against the bias. The energy has one minimum
        in that range.
        """
        delta, bias, K = 2 * abs(self.matrices[:, 0, 1]), 2 * abs(self.matrices[:, 0, 0]), self.mean_field
        angle = np.full(len(bias), np.pi / 4)
        for step in np.pi / 8 / 2.0 ** np.arange(BISECTIONS):
            slope = delta * np.sin(angle) - (bias + 2 * K * np.sin(angle)) * np.cos(angle)
            angle -= step * np.sign(slope)
        return -(delta * np.cos(angle) + bias * np.sin(angle) + K * np.sin(angle) ** 2) / 2


def _magnetization(rho: np.ndarray) -> np.ndarray:
    return (rho[..., 0, 0] - rho[..., 1, 1]).real


def _whole_system(physics: Provenance) -> System:
    """Return the system over all its states. From a fully mixed start, no symmetry of the spins can reduce them."""
    model, bath = physics.model, physics.bath or OhmicBath(0, 1)
    assert isinstance(model, SpinModel | CustomModel)
    size = model._levels()
    bath = bath.resolved(model.reference_delta() if bath.needs_delta else None)
    return model._at(initial=Matrix(np.eye(size) / size)).single(bath.single(), physics.start).system(0.0, 1.0)


def _of_origin(origin: Origin) -> Hamiltonian:
    physics, system = origin.physics, _whole_system(origin.physics)
    drive, t = physics.drive.single(float(origin.times[-1]), physics.start), origin.times - physics.start
    terms = [  # each operator, its factor at all outputs, and the pulse that enters this factor
        (system.static, np.ones(len(t)), None),
        (system.tunnelling, drive.factor(t), drive.delta_factor),
        (system.coupling, drive.bias(t), drive.epsilon),
        *((term.operator, term.signal.bias(t), term.signal.epsilon) for term in system.terms),
    ]
    matrices, resolution = np.zeros((len(origin.outputs), *system.static.shape), complex), 0.0
    for operator, factor, pulse in terms:
        matrices += factor[origin.outputs, None, None] * operator
        misfit = SAME_CURVE * abs(pulse.values).max() if isinstance(pulse, Curve) else 0.0  # of a sampled function
        resolution += float(np.linalg.norm(operator, 2)) * (ROUNDING * abs(factor).max() + misfit)
    resolution += ROUNDING * abs(system.mean_field)
    return Hamiltonian(matrices, system.mean_field, resolution, system.observables.coords["row"])


def hamiltonian_of(match: Match) -> Hamiltonian:
    """Return the Hamiltonian of a point's values, or raise InputError if the points that they may come from differ."""
    first = _of_origin(match.origins[0])
    for other in map(_of_origin, match.origins[1:]):
        # A mean field follows each point's own ⟨σz⟩, so it differs even if all parameters of H are the same.
        if first.mean_field or other.mean_field or abs(other.matrices - first.matrices).max() > first.resolution:
            raise InputError(
                f"The Hamiltonian changes along {' or '.join(match.missing)}, which this dataset was averaged over or "
                "has dropped. Call adiabatic_populations first and average its result, or select without drop=True."
            )
    return first
