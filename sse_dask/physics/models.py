"""The models: H = Σ (Δ_p/2) σx_p + ε(t) S − (K/M) Σ_{p≠r} σz_p σz_r, with S = Σ σz_p / 2."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import model_validator
from scipy.optimize import brentq

from sse_dask import limits
from sse_dask.errors import InputError
from sse_dask.physics import theory
from sse_dask.physics.baths import Bath, OhmicBath
from sse_dask.physics.spins import SpinSpace, spin_space
from sse_dask.physics.states import PAIR_STATES, SPIN_STATES, Matrix, density, hermitian, state
from sse_dask.physics.system import DEGENERATE, Observables, System, diagonal, ground_state, matrix_elements
from sse_dask.physics.values import Positive, Real, Value, checked_by, whole

State = Annotated[Any, checked_by(state)]


class Model(Value):
    """What is coupled to the bath."""

    section: ClassVar[str] = "model"

    def system(self, bath: Bath, bias: float, delta_factor: float) -> System:
        """The model at one parameter point. ``bias`` and ``delta_factor`` are the drive at t = 0."""
        raise NotImplementedError

    def reference_delta(self) -> float:
        """The Δ of ``bath.delta_over_omega_c``."""
        raise InputError(f'bath.delta_over_omega_c needs a Δ, and kind = "{self.kind}" has none. Give bath.omega_c.')

    def resolved(self) -> Self:
        """The same point with its defaults spelled out, so that equal physics has equal values."""
        return self


class SpinModel(Model):
    """Spins with one Δ each and an all-to-all coupling."""

    delta: Real = 1.0

    def _deltas(self) -> tuple[float, ...]:
        return (self.delta,)

    def _coupling(self) -> float:
        return 0.0

    def reference_delta(self) -> float:
        return self.delta

    @model_validator(mode="after")
    def _fit_state_to_spins(self) -> Self:
        spins, initial = len(self._deltas()), self.__dict__["initial"]
        if isinstance(initial, str):
            if initial in SPIN_STATES:
                self.__dict__["initial"] = (initial,) * spins
            elif initial in PAIR_STATES and spins != 2:
                raise ValueError(f'model.initial is "{initial}", a state of two spins, but the model has {spins}.')
        elif isinstance(initial, tuple):
            if len(initial) != spins:
                raise ValueError(f"model.initial has {len(initial)} label(s), but the model has {spins} spin(s).")
        elif len(initial.array) not in (2**spins, spins + 1 if self.kind == "cluster" else 0):
            raise ValueError(f"model.initial has dimension {len(initial.array)}, but the model has {2**spins} states.")
        return self

    def _space(self, traits: list) -> SpinSpace:
        """The space in which spins with equal traits are interchangeable."""
        distinct = list(dict.fromkeys(traits))
        space = spin_space(tuple(map(distinct.index, traits)), self.kind == "dimer")
        if space.levels > limits.LEVELS:
            raise InputError(
                f"model.initial needs {space.levels} levels, and the limit is {limits.LEVELS}. "
                "Start more of the spins alike: a symmetric start needs only M + 1."
            )
        return space

    def _start(self) -> tuple[SpinSpace, np.ndarray | None]:
        """The smallest space that the dynamics stays in, and ρ(0) there (None for the ground state)."""
        deltas, initial = self._deltas(), self.__dict__["initial"]
        if isinstance(initial, tuple):
            space = self._space(list(zip(deltas, initial)))
            return space, density(space.product_state(initial))
        space = self._space(list(deltas))
        if initial == "ground":
            return space, None
        rho = density(PAIR_STATES[initial] if isinstance(initial, str) else initial.array)
        if len(rho) != 2 ** len(deltas):
            return space, rho
        if np.trace(space.basis.T @ rho @ space.basis).real < 1 - 1e-12:
            space = self._space(list(range(len(deltas))))
        return space, space.basis.T @ rho @ space.basis

    def system(self, bath: Bath, bias: float, delta_factor: float) -> System:
        space, rho = self._start()
        spins = len(space.group)
        energy = -self._coupling() / spins * (4 * space.s**2 - spins)
        tunnelling = np.einsum("p,pab->ab", self._deltas(), space.pauli[0]) / 2
        if rho is None:
            bias = self._ground_bias(bias, delta_factor)
            rho = density(ground_state(np.diag(energy + bias * space.s) + delta_factor * tunnelling))
            # Without tunnelling, a symmetric state that is not fully polarized has twins outside this space.
            polarized = np.abs(np.einsum("paa,aa->p", space.pauli[2], rho)) > 1 - 1e-9
            if any(not (delta * delta_factor or pure) for delta, pure in zip(self._deltas(), polarized)):
                raise InputError(DEGENERATE)
        return System(space.s, energy, tunnelling, rho, space.observables)

    def _ground_bias(self, bias: float, delta_factor: float) -> float:
        return bias


class Spin(SpinModel):
    """One spin: H = (Δ/2) σx + (ε(t)/2) σz.

    ``initial`` is a label such as ``"+z"`` or ``"-x"``, ``"ground"``, a vector or a density matrix.

    >>> Spin(delta=1.0, initial="+x").initial
    ('+x',)
    """

    kind: ClassVar[str] = "spin"
    initial: State = "+z"


class Dimer(SpinModel):
    """Two spins: H = (Δ/2) σx_1 + (Δ_2/2) σx_2 + ε(t) S − K σz_1 σz_2.

    ``delta2`` defaults to ``delta``. ``initial`` is a label per spin, ``"T+"``, ``"T0"``, ``"T-"``, ``"S"``,
    ``"ground"``, or a vector or density matrix in the order ++, +-, -+, --.

    >>> Dimer(K=[0.0, 0.5]).axes()
    {'K': (0.0, 0.5)}
    """

    kind: ClassVar[str] = "dimer"
    delta2: Real = None
    K: Real = 0.0
    initial: State = "+z"

    def _deltas(self) -> tuple[float, ...]:
        return (self.delta, self.delta if self.delta2 is None else self.delta2)

    def _coupling(self) -> float:
        return self.K

    def resolved(self) -> Self:
        return self.at(delta2=self._deltas()[1])


class Cluster(SpinModel):
    """``spins`` = M identical spins with the coupling −(K/M) Σ_{p≠r} σz_p σz_r.

    ``initial`` is one label for all, a label per spin, ``"ground"``, or a vector or density matrix over either
    the 2^M configurations or the M + 1 symmetric states from S = M/2 down.
    """

    kind: ClassVar[str] = "cluster"
    spins: Annotated[int, checked_by(whole, least=1, most=limits.LEVELS - 1)]
    K: Real = 0.0
    initial: State = "+z"

    def __init__(self, spins: int | None = None, *args: Any, **kwargs: Any) -> None:
        if args:
            raise TypeError("Cluster takes only the number of spins by position")
        super().__init__(**{"spins": spins} | kwargs)

    def _deltas(self) -> tuple[float, ...]:
        return (self.delta,) * self.spins

    def _coupling(self) -> float:
        return self.K


class Array(SpinModel):
    """The mean-field array: one spin in its own bath, with the bias ε(t) − 2 K_r ⟨σz(t)⟩.

    K_r = K + α ω_c, or with ``spacing`` = ω_c a / v_s the lattice sum K + α ω_c Σ_{j≥1} 1 / (1 + j² spacing²).
    ``"ground"`` is the mean-field ground state without the bath; of two equal wells it takes ⟨σz⟩ > 0.
    """

    kind: ClassVar[str] = "array"
    K: Real = 0.0
    spacing: Positive = None
    initial: State = "+z"

    def system(self, bath: Bath, bias: float, delta_factor: float) -> System:
        induced = bath.mu / 2
        if self.spacing is not None:
            if not (isinstance(bath, OhmicBath) and bath.is_ohmic):
                raise InputError("model.spacing needs the ohmic bath (s = 1, exponential cutoff) of its lattice sum.")
            induced *= theory.lattice_sum(self.spacing)
        return replace(super().system(bath, bias, delta_factor), mean_field=self.K + induced)

    def _ground_bias(self, bias: float, delta_factor: float) -> float:
        # With ⟨σz⟩ = ±m along the field, the bias felt is ∓b, where b = |ε| + 2Km and m = b / √(b² + Δ²).
        gap, pull = abs(self.delta * delta_factor), abs(bias)
        if pull == 0:
            return -np.sqrt(max(4 * max(self.K, 0) ** 2 - gap**2, 0))
        felt = brentq(
            lambda b: b - pull - 2 * self.K * b / max(np.hypot(b, gap), 1e-300), 0, pull + 2 * abs(self.K) + 1
        )
        return np.copysign(felt, bias)


def _named_operators(value: Any) -> dict[str, Matrix]:
    if not isinstance(value, Mapping):
        raise ValueError("must map names to Hermitian matrices")
    operators = {}
    for name, operator in value.items():
        if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)):
            raise ValueError(f"has the name {name!r}, which must be a letter and then letters, digits or underscores")
        try:
            operators[name] = hermitian(operator)
        except ValueError as error:
            raise ValueError(f"has the entry {name}, which {error}") from None
    return operators


class CustomModel(Model):
    """Any small system: H = ``hamiltonian`` + ε(t) S, where S = ``coupling`` also couples to the bath.

    Operators and ``initial`` (a vector, a density matrix or ``"ground"``) are arrays or QuTiP objects. ``rho``
    comes back in their basis, and each entry of ``observables`` becomes a variable with its own error.

    >>> sx, sz = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    >>> list(CustomModel(sx / 2, sz / 2, [1, 0], {"z": sz}).observables)
    ['z']
    """

    kind: ClassVar[str] = "custom"
    hamiltonian: Annotated[Any, checked_by(hermitian)]
    coupling: Annotated[Any, checked_by(hermitian)]
    initial: State
    observables: Annotated[Any, checked_by(_named_operators)] = {}

    @model_validator(mode="after")
    def _same_dimension(self) -> Self:
        size = len(self.hamiltonian.array)
        if not 2 <= size <= limits.LEVELS:
            raise ValueError(f"model.hamiltonian has {size} levels, but must have from 2 to {limits.LEVELS}.")
        others = {"coupling": self.coupling} | {f"observables.{key}": op for key, op in self.observables.items()}
        if isinstance(self.initial, Matrix):
            others["initial"] = self.initial
        elif self.initial != "ground":
            raise ValueError('model.initial of a custom model must be a vector, a density matrix or "ground".')
        for name, matrix in others.items():
            if len(matrix.array) != size:
                raise ValueError(f"model.{name} has dimension {len(matrix.array)}, but the Hamiltonian has {size}.")
        return self

    def system(self, bath: Bath, bias: float, delta_factor: float) -> System:
        s, basis = np.linalg.eigh(self.coupling.array)

        def rotated(operator: np.ndarray) -> np.ndarray:
            return basis.conj().T @ ((operator + operator.conj().T) / 2) @ basis

        hamiltonian = rotated(self.hamiltonian.array)
        if self.initial == "ground":
            rho = density(ground_state(hamiltonian + bias * np.diag(s)))
        else:
            rho = rotated(density(self.initial.array))
        elements, labels = matrix_elements(basis), list(range(len(s)))
        observables = Observables(
            {"rho": elements, "population": diagonal(elements)}
            | {name: rotated(operator.array) for name, operator in self.observables.items()},
            {"rho": ("row", "col"), "population": ("state",)} | dict.fromkeys(self.observables, ()),
            {"row": labels, "col": labels, "state": labels},
        )
        energy = np.diag(hamiltonian).real
        return System(s, energy, hamiltonian - np.diag(energy), rho, observables)


MODELS: dict[str, type[Model]] = {str(model.kind): model for model in (Spin, Dimer, Array, Cluster, CustomModel)}
