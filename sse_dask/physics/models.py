"""The models as users describe them: H = Σ (Δ_p/2) σx_p + ε(t) S − (K/M) Σ_{p≠r} σz_p σz_r, with S = Σ σz_p / 2."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from sse_dask import limits
from sse_dask.errors import InputError
from sse_dask.physics import pulsed
from sse_dask.physics.baths import Bath, OhmicBath
from sse_dask.physics.densities import Delayed, SingleBath
from sse_dask.physics.hamiltonians import Matrices, MeanFieldSpin, SingleModel, Spins
from sse_dask.physics.schedule import SingleDrive
from sse_dask.physics.section import Section
from sse_dask.physics.states import (
    PAIR_STATES,
    SPIN_STATES,
    Matrix,
    MatrixLike,
    State,
    StateLike,
    hermitian,
    operators,
    state,
)
from sse_dask.physics.system import System
from sse_dask.physics.values import Numbers, Scan, non_negative_scan, positive_scan, real_scan, single, whole


class Model(Section):
    """A model is what is coupled to the bath. Any of its real numbers may be a list or a range, which is then scanned.

    ``collapse`` lists Lindblad operators c in the basis of ``rho``, as QuTiP's ``c_ops`` does. Each adds
    cρc† − {c†c, ρ}/2 to dρ/dt.
    """

    section: ClassVar[str] = "model"
    collapse: tuple[Matrix, ...] | None

    def single(self, bath: SingleBath, start: float = 0.0) -> SingleModel:
        """The model at its one point, with time counted from ``start``. Nothing may be scanned."""
        raise NotImplementedError

    def coupled(self, bath: Bath) -> list[tuple[SingleBath, Matrix | None]]:
        """The baths that it feels, each with its operator or None for S."""
        return bath.coupled()

    @property
    def is_pulsed(self) -> bool:
        return False

    def sampled(self, start: float, end: float) -> Self:
        """The same model with its callables turned into curves."""
        return self

    def system(self, bath: Bath, bias: float, delta_factor: float) -> System:
        """Its matrices in the eigenbasis of S. ``bias`` and ``delta_factor`` are the drive at the start."""
        return self.single(bath.single()).system(bias, delta_factor)

    def reference_delta(self) -> float:
        """The Δ of ``bath.delta_over_omega_c``."""
        raise InputError(f'bath.delta_over_omega_c needs a Δ, and kind = "{self.kind}" has none. Give bath.omega_c.')

    def resolved(self) -> Self:
        """The same point with its defaults spelled out, so that equal physics has equal values."""
        return self

    def _coupling(self, size: int) -> np.ndarray:
        """S as a user would write it, with ``size`` rows if the model has a basis of that size."""
        raise NotImplementedError


class SpinModel(Model):
    """Spins with one Δ each and an all-to-all coupling."""

    delta: Scan
    initial: State

    def _spins(self) -> int:
        return 1

    def deltas(self) -> tuple[Scan, ...]:
        """The Δ of each spin."""
        return (self.delta,) * self._spins()

    def reference_delta(self) -> float:
        return single(self.delta)

    def _coupling(self, size: int) -> np.ndarray:
        spins = self._spins()
        if size == 2**spins:
            return np.diag([spins / 2 - configuration.bit_count() for configuration in range(size)])
        return np.diag(spins / 2 - np.arange(spins + 1))  # over the symmetric states

    def _checked_start(self, value: StateLike) -> State:
        spins, initial = self._spins(), self._checked("initial", value, state)
        if isinstance(initial, str):
            if initial in SPIN_STATES:
                return (initial,) * spins
            if initial in PAIR_STATES and spins != 2:
                raise InputError(f'model.initial is "{initial}", a state of two spins, but the model has {spins}.')
        elif isinstance(initial, tuple):
            if len(initial) != spins:
                raise InputError(f"model.initial has {len(initial)} label(s), but the model has {spins} spin(s).")
        else:
            is_symmetric = self.kind == "cluster" and len(initial.array) == spins + 1
            if len(initial.array) != 2**spins and not is_symmetric:
                raise InputError(
                    f"model.initial has dimension {len(initial.array)}, but the model has {2**spins} states."
                )
        return initial


class Spin(SpinModel):
    """One spin: H = (Δ/2) σx + (ε(t)/2) σz.

    ``delta`` is Δ. ``initial`` is a label such as ``"+z"`` or ``"-x"``, ``"ground"``, a vector or a density matrix.

    >>> Spin(delta=1.0, initial="+x").initial
    ('+x',)
    """

    kind: ClassVar[str] = "spin"

    def __init__(
        self, delta: Numbers = 1.0, initial: StateLike = "+z", *, collapse: Sequence[MatrixLike] | None = None
    ) -> None:
        self.collapse = self._optional("collapse", collapse, operators)
        self.delta = self._checked("delta", delta, real_scan)
        self.initial = self._checked_start(initial)

    def single(self, bath: SingleBath, start: float = 0.0) -> Spins:
        return Spins((single(self.delta),), 0.0, self.initial, collapse=self.collapse or ())


class Dimer(SpinModel):
    """Two spins: H = (Δ/2) σx_1 + (Δ_2/2) σx_2 + ε(t) S − K σz_1 σz_2.

    ``delta`` is Δ, and ``delta2`` is Δ_2, which defaults to it. ``K`` > 0 is ferromagnetic. ``initial`` is a label per
    spin, ``"T+"``, ``"T0"``, ``"T-"``, ``"S"``, ``"ground"``, or a vector or density matrix in the order ++, +-, -+,
    --. ``distance`` = ω_c a / v_s puts the spins a apart, so that the J between them is J(ω) cos(ω a / v_s).

    >>> Dimer(K=[0.0, 0.5]).K
    (0.0, 0.5)
    """

    kind: ClassVar[str] = "dimer"

    def __init__(
        self,
        delta: Numbers = 1.0,
        delta2: Numbers | None = None,
        K: Numbers = 0.0,
        initial: StateLike = "+z",
        *,
        distance: Numbers | None = None,
        collapse: Sequence[MatrixLike] | None = None,
    ) -> None:
        self.distance = self._optional("distance", distance, non_negative_scan)
        self.collapse = self._optional("collapse", collapse, operators)
        self.delta = self._checked("delta", delta, real_scan)
        self.delta2 = self._optional("delta2", delta2, real_scan)
        self.K = self._checked("K", K, real_scan)
        self.initial = self._checked_start(initial)

    def _spins(self) -> int:
        return 2

    def _second_delta(self) -> Scan:
        return self.delta if self.delta2 is None else self.delta2

    def deltas(self) -> tuple[Scan, ...]:
        return self.delta, self._second_delta()

    def resolved(self) -> Self:
        return self.at(delta2=self._second_delta())

    def single(self, bath: SingleBath, start: float = 0.0) -> Spins:
        return Spins(
            (single(self.delta), single(self._second_delta())), single(self.K), self.initial, True, self.collapse or ()
        )

    def coupled(self, bath: Bath) -> list[tuple[SingleBath, Matrix | None]]:
        if self.distance is None or single(self.distance) == 0:
            return bath.coupled()
        if not isinstance(bath, OhmicBath):
            raise InputError("model.distance is ω_c a / v_s, so it needs an OhmicBath, which has an ω_c.")
        common, density = bath.single(), bath._density()
        delay = single(self.distance) / density.omega_c
        return [
            (
                replace(common, density=Delayed(density, delay, sign)),
                Matrix(np.diag([1 + sign, 1 - sign, sign - 1, -1 - sign]) / 2),
            )
            for sign in (1, -1)
        ]


class Cluster(SpinModel):
    """``spins`` = M identical spins with the tunnelling ``delta`` and the coupling −(K/M) Σ_{p≠r} σz_p σz_r.

    ``initial`` is one label for all, a label per spin, ``"ground"``, or a vector or density matrix over either
    the 2^M configurations or the M + 1 symmetric states from S = M/2 down.
    """

    kind: ClassVar[str] = "cluster"

    def __init__(
        self,
        spins: int,
        *,
        delta: Numbers = 1.0,
        K: Numbers = 0.0,
        initial: StateLike = "+z",
        collapse: Sequence[MatrixLike] | None = None,
    ) -> None:
        self.collapse = self._optional("collapse", collapse, operators)
        self.spins = self._checked("spins", spins, whole, least=1, most=limits.SPINS)
        self.delta = self._checked("delta", delta, real_scan)
        self.K = self._checked("K", K, real_scan)
        self.initial = self._checked_start(initial)

    def _spins(self) -> int:
        return self.spins

    def single(self, bath: SingleBath, start: float = 0.0) -> Spins:
        return Spins((single(self.delta),) * self.spins, single(self.K), self.initial, collapse=self.collapse or ())


class Array(SpinModel):
    """The mean-field array: one spin in its own bath, with the bias ε(t) − 2 K_r ⟨σz(t)⟩.

    K_r = K + α ω_c, or with ``spacing`` = ω_c a / v_s the lattice sum K + α ω_c Σ_{j≥1} 1 / (1 + j² spacing²).
    ``delta`` and ``initial`` are those of :class:`Spin`, and ``K`` is the coupling without the bath.
    ``"ground"`` is the mean-field ground state without the bath; of two equal wells it takes ⟨σz⟩ > 0.
    """

    kind: ClassVar[str] = "array"

    def __init__(
        self,
        delta: Numbers = 1.0,
        K: Numbers = 0.0,
        spacing: Numbers | None = None,
        initial: StateLike = "+z",
        *,
        collapse: Sequence[MatrixLike] | None = None,
    ) -> None:
        self.collapse = self._optional("collapse", collapse, operators)
        self.delta = self._checked("delta", delta, real_scan)
        self.K = self._checked("K", K, real_scan)
        self.spacing = self._optional("spacing", spacing, positive_scan)
        self.initial = self._checked_start(initial)

    def single(self, bath: SingleBath, start: float = 0.0) -> MeanFieldSpin:
        induced = bath.mu / 2
        if self.spacing is not None:
            from sse_dask.physics.theory import lattice_sum  # imports SciPy

            if not bath.is_ohmic:
                raise InputError("model.spacing needs the ohmic bath (s = 1, exponential cutoff) of its lattice sum.")
            induced *= lattice_sum(single(self.spacing))
        return MeanFieldSpin(single(self.delta), single(self.K), induced, self.initial, self.collapse or ())

    def coupled(self, bath: Bath) -> list[tuple[SingleBath, Matrix | None]]:
        coupled = bath.coupled()
        if coupled[0][1] is not None:
            raise InputError("The array takes one bath, which couples through σz and sets K_r. Add baths with +.")
        return coupled


def _named_operators(value: object) -> dict[str, Matrix]:
    if not isinstance(value, Mapping):
        raise ValueError("must map names to Hermitian matrices")
    named = {}
    for name, operator in value.items():
        if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)):
            raise ValueError(f"has the name {name!r}, which must be a letter and then letters, digits or underscores")
        try:
            named[name] = hermitian(operator)
        except ValueError as error:
            raise ValueError(f"has the entry {name}, which {error}") from None
    return named


class CustomModel(Model):
    """Any small system: H = ``hamiltonian`` + ε(t) S, where S = ``coupling`` also couples to the bath.

    Operators and ``initial`` (a vector, a density matrix or ``"ground"``) are arrays or QuTiP objects. ``rho``
    comes back in their basis, and each entry of ``observables`` becomes a variable with its own error. The Hamiltonian
    may be ``[H0, [V, f], ...]`` or a ``QobjEvo``, for H0 + Σ f(t) V. ``coupling`` may be left out if there is no bias
    and each bath is listed with its own operator.

    >>> sx, sz = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    >>> list(CustomModel(sx / 2, sz / 2, [1, 0], {"z": sz}).observables)
    ['z']
    """

    kind: ClassVar[str] = "custom"

    def __init__(
        self,
        hamiltonian: MatrixLike | Sequence[object],
        coupling: MatrixLike | None = None,
        initial: StateLike | None = None,
        observables: Mapping[str, MatrixLike] | None = None,
        *,
        collapse: Sequence[MatrixLike] | None = None,
    ) -> None:
        if initial is None:
            raise InputError("model.initial is missing.")
        self.hamiltonian = self._checked("hamiltonian", hamiltonian, pulsed.hamiltonian)
        self.coupling = self._optional("coupling", coupling, hermitian)
        self.collapse = self._optional("collapse", collapse, operators)
        self.initial = self._checked("initial", initial, state)
        self.observables = self._optional("observables", observables, _named_operators) or {}
        self._check_dimensions()

    def _check_dimensions(self) -> None:
        size = len(self.hamiltonian.array)
        if not 2 <= size <= limits.LEVELS:
            raise InputError(f"model.hamiltonian has {size} levels, but must have from 2 to {limits.LEVELS}.")
        others = {f"observables.{key}": operator for key, operator in self.observables.items()}
        others |= {f"collapse[{i}]": operator for i, operator in enumerate(self.collapse or ())}
        if self.coupling is not None:
            others["coupling"] = self.coupling
        if isinstance(self.initial, Matrix):
            others["initial"] = self.initial
        elif self.initial != "ground":
            raise InputError('model.initial of a custom model must be a vector, a density matrix or "ground".')
        for name, matrix in others.items():
            if len(matrix.array) != size:
                raise InputError(f"model.{name} has dimension {len(matrix.array)}, but the Hamiltonian has {size}.")

    def _coupling(self, size: int) -> np.ndarray:
        return np.zeros(self.hamiltonian.array.shape) if self.coupling is None else self.coupling.array

    def coupled(self, bath: Bath) -> list[tuple[SingleBath, Matrix | None]]:
        coupled = bath.coupled()
        if self.coupling is None and coupled[0][1] is None and coupled[0][0].mu > 0:
            raise InputError("model.coupling is missing. Give it, or list each bath with its operator: [(bath, S)].")
        return coupled

    @property
    def is_pulsed(self) -> bool:
        return isinstance(self.hamiltonian, pulsed.Pulsed)

    def sampled(self, start: float, end: float) -> Self:
        if isinstance(self.hamiltonian, Matrix) or self.hamiltonian.is_sampled or end <= start:
            return self
        return self.at(hamiltonian=self.hamiltonian.sampled(start, end))

    def single(self, bath: SingleBath, start: float = 0.0) -> Matrices:
        initial = self.initial if isinstance(self.initial, Matrix) else None
        pulses = () if isinstance(self.hamiltonian, Matrix) else self.hamiltonian.waveforms
        return Matrices(
            Matrix(self.hamiltonian.array),
            Matrix(self._coupling(0)),
            initial,
            tuple(self.observables.items()),
            tuple((operator, SingleDrive(epsilon=f).shifted(start)) for operator, f in pulses),
            self.collapse or (),
        )


MODELS: dict[str, type[Model]] = {model.kind: model for model in (Spin, Dimer, Array, Cluster, CustomModel)}
