"""The models as users describe them.

M spins have H = Σ (Δ_p/2) σx_p + ε(t) S − (K/M) Σ_{p≠r} σz_p σz_r, where S = Σ σz_p / 2 also couples to the bath.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from attrs import field

from sse_dask import limits
from sse_dask.errors import InputError
from sse_dask.physics.baths.densities import Delayed, SingleBath
from sse_dask.physics.baths.descriptions import Bath, OhmicBath
from sse_dask.physics.compatibility import ModelMethods, PydanticMethods
from sse_dask.physics.inputs.section import Section, Table, define_section
from sse_dask.physics.inputs.states import PAIR_STATES, SPIN_STATES, Matrix, State, hermitian, operator, state
from sse_dask.physics.inputs.values import (
    Scannable,
    checked_entry,
    non_negative_scan,
    positive_scan,
    real_scan,
    single,
    whole,
)
from sse_dask.physics.models.hamiltonians import Losses, Matrices, MeanFieldSpin, SingleModel, Spins
from sse_dask.physics.pulses import pulsed
from sse_dask.physics.pulses.collapse import Collapse, PulsedCollapse, lindblad_operators
from sse_dask.physics.pulses.schedule import SingleDrive


class Model(ModelMethods, PydanticMethods, Section):
    """A model is the small quantum system that is coupled to the bath.

    A *scan* may take the place of any real number. It is a list or an array of values, or a range such as
    ``{"start": 0, "stop": 1, "num": 5}``, and becomes a dimension of the result. Models cannot be changed, and
    ``at`` returns a copy with other values.

    Notes
    -----
    The model's operator S couples both to the bath and to the bias ε(t) of the drive. For spins, S = Σ σz_p / 2.

    Every model takes ``collapse``, which lists Lindblad operators c in the basis of ``rho``, as QuTiP's ``c_ops`` does.
    Each adds cρc† − {c†c, ρ}/2 to dρ/dt. A pair ``[c, f]``, or a ``QobjEvo`` of that one term, stands for f(t) c and
    multiplies this by |f(t)|². Here f is a real or complex function, or any other pulse that :class:`Drive` takes.

    Examples
    --------
    >>> Dimer(K={"start": 0, "stop": 1, "num": 3}).K
    (0.0, 0.5, 1.0)
    """

    section: ClassVar[str] = "model"
    collapse: Collapse | None

    def single(self, bath: SingleBath, start: float = 0.0) -> SingleModel:
        """Return the model in the form that the solvers use, with time counted from ``start``.

        Nothing may be scanned.
        """
        raise NotImplementedError

    def coupled(self, bath: Bath) -> list[tuple[SingleBath, Matrix | None]]:
        """Return the baths that act on the model, each with its coupling operator, where None stands for S."""
        return bath.coupled()

    def pulsed_entries(self) -> Table:
        """Return the values that depend on time, by key."""
        is_pulsed = any(isinstance(c, PulsedCollapse) for c in self.collapse or ())
        return {"collapse": self.collapse} if is_pulsed else {}

    @property
    def is_pulsed(self) -> bool:
        """Whether the model's own Hamiltonian or Lindblad operators depend on time, apart from the drive."""
        return bool(self.pulsed_entries())

    def sampled(self, start: float, end: float) -> Self:
        """Return the same model with its callables replaced by curves that cover ``start`` to ``end``."""
        if "collapse" not in self.pulsed_entries() or end <= start:
            return self
        collapse = (
            c if isinstance(c, Matrix) else c.sampled(f"The f(t) of model.collapse[{i}]", start, end)
            for i, c in enumerate(self.collapse or ())
        )
        return self._at(collapse=tuple(collapse))

    def _losses(self, start: float) -> Losses:
        """Return each Lindblad operator with its rate, if that is pulsed. Time is counted from ``start``."""
        return tuple((c, None) if isinstance(c, Matrix) else (c.operator, c.signal(start)) for c in self.collapse or ())

    def reference_delta(self) -> Scannable:
        """Return the Δ that ``bath.delta_over_omega_c`` refers to."""
        raise InputError(f'bath.delta_over_omega_c needs a Δ, and kind = "{self.kind}" has none. Give bath.omega_c.')

    def resolved(self) -> Self:
        """Return the same model with its defaults spelled out, so that equal physics has equal values."""
        return self

    def _levels(self) -> int:
        """Return the dimension of the basis of ``rho``."""
        raise NotImplementedError

    def _coupling(self, size: int) -> np.ndarray:
        """Return S in the basis that a user would write it in, with ``size`` rows if the model has such a basis."""
        raise NotImplementedError


class SpinModel(Model):
    """A model of spins, each with its own tunnelling Δ, and with the same σz σz coupling between all pairs."""

    delta: Scannable
    initial: State

    def _spins(self) -> int:
        return 1

    def deltas(self) -> tuple[Scannable, ...]:
        """Return the Δ of each spin."""
        return (self.delta,) * self._spins()

    def reference_delta(self) -> Scannable:
        return self.delta

    def _levels(self) -> int:
        return 2 ** self._spins()

    def _coupling(self, size: int) -> np.ndarray:
        spins = self._spins()
        if size == 2**spins:
            return np.diag([spins / 2 - configuration.bit_count() for configuration in range(size)])
        return np.diag(spins / 2 - np.arange(spins + 1))  # over the symmetric states

    def __attrs_post_init__(self) -> None:
        """Check that the initial state fits the number of spins, and repeat a single label for each of them."""
        spins, initial = self._spins(), self.initial
        if isinstance(initial, str):
            if initial in SPIN_STATES:
                object.__setattr__(self, "initial", (initial,) * spins)
            elif initial in PAIR_STATES and spins != 2:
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


@define_section
class Spin(SpinModel):
    """A single spin, which together with its bath is the spin-boson model.

    Parameters
    ----------
    delta : float or scan, default 1.0
        The tunnelling amplitude Δ.
    initial : str, vector or matrix, default "+z"
        The initial state: one of the labels ``"+z"``, ``"-z"``, ``"+x"``, ``"-x"``, ``"+y"`` and ``"-y"``, or
        ``"ground"``, a state vector or a density matrix.
    collapse : list of matrices or pairs, optional
        Lindblad operators in the basis of ``rho``, as in QuTiP's ``c_ops``. A pair ``[c, f]`` is f(t) c.

    Raises
    ------
    InputError
        If a value is not of the form described, or if ``initial`` is not a normalized state of one spin.

    Notes
    -----
    The Hamiltonian is H = (Δ/2) σx + (ε(t)/2) σz, and the bath couples to S = σz/2.

    Examples
    --------
    >>> Spin(delta=1.0, initial="+x").initial
    ('+x',)
    """

    kind: ClassVar[str] = "spin"

    delta: Scannable = field(default=1.0, converter=real_scan)
    initial: State = field(default="+z", converter=state)
    collapse: Collapse | None = field(default=None, converter=lindblad_operators, kw_only=True)

    def single(self, bath: SingleBath, start: float = 0.0) -> Spins:
        return Spins((single(self.delta),), 0.0, self.initial, collapse=self._losses(start))


@define_section
class Dimer(SpinModel):
    """Two coupled spins in a common bath.

    Parameters
    ----------
    delta : float or scan, default 1.0
        The tunnelling amplitude Δ of the first spin.
    delta2 : float or scan, optional
        The tunnelling amplitude Δ_2 of the second spin. By default it equals ``delta``.
    K : float or scan, default 0.0
        The Ising coupling between the spins. K > 0 is ferromagnetic.
    initial : str, pair of str, vector or matrix, default "+z"
        The initial state: one label of :class:`Spin` for both spins or one for each, a triplet ``"T+"``, ``"T0"`` or
        ``"T-"``, the singlet ``"S"``, ``"ground"``, or a vector or density matrix in the order ++, +-, -+, --.
    distance : float or scan, optional
        The separation a of the spins, as ω_c a / v_s, where v_s is the speed of the bath's waves. A distance other
        than 0 needs an :class:`OhmicBath`.
    collapse : list of matrices or pairs, optional
        Lindblad operators in the basis of ``rho``, as in QuTiP's ``c_ops``. A pair ``[c, f]`` is f(t) c.

    Raises
    ------
    InputError
        If a value is not of the form described, or if ``initial`` is not a normalized state of two spins.

    Notes
    -----
    The Hamiltonian is H = (Δ/2) σx_1 + (Δ_2/2) σx_2 + ε(t) S − K σz_1 σz_2, and the bath couples to
    S = (σz_1 + σz_2)/2. With a ``distance``, each spin still feels J(ω), and the spectral density between the two is
    J(ω) cos(ω a / v_s).

    Examples
    --------
    >>> Dimer(K=[0.0, 0.5]).K
    (0.0, 0.5)
    >>> Dimer(initial="+x").initial
    ('+x', '+x')
    """

    kind: ClassVar[str] = "dimer"

    delta: Scannable = field(default=1.0, converter=real_scan)
    delta2: Scannable | None = field(default=None, converter=real_scan)
    K: Scannable = field(default=0.0, converter=real_scan)
    initial: State = field(default="+z", converter=state)
    distance: Scannable | None = field(default=None, converter=non_negative_scan, kw_only=True)
    collapse: Collapse | None = field(default=None, converter=lindblad_operators, kw_only=True)

    def _spins(self) -> int:
        return 2

    def _second_delta(self) -> Scannable:
        return self.delta if self.delta2 is None else self.delta2

    def deltas(self) -> tuple[Scannable, ...]:
        return self.delta, self._second_delta()

    def resolved(self) -> Self:
        return self._at(delta2=self._second_delta())

    def single(self, bath: SingleBath, start: float = 0.0) -> Spins:
        return Spins(
            (single(self.delta), single(self._second_delta())), single(self.K), self.initial, True, self._losses(start)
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


def _spin_count(value: object) -> int:
    return whole(value, least=1, most=limits.SPINS)


@define_section
class Cluster(SpinModel):
    """Identical spins in a common bath, with the same Ising coupling between all pairs.

    Parameters
    ----------
    spins : int
        The number M of spins.
    delta : float or scan, default 1.0
        The tunnelling amplitude Δ of every spin.
    K : float or scan, default 0.0
        The Ising coupling. K > 0 is ferromagnetic.
    initial : str, list of str, vector or matrix, default "+z"
        The initial state: one label of :class:`Spin` for all spins or one for each, ``"ground"``, or a vector or
        density matrix over either the 2^M configurations or the M + 1 symmetric states from S = M/2 down.
    collapse : list of matrices or pairs, optional
        Lindblad operators in the basis of ``rho``, as in QuTiP's ``c_ops``. A pair ``[c, f]`` is f(t) c.

    Raises
    ------
    InputError
        If a value is not of the form described, or if ``initial`` is not a normalized state of M spins.

    Notes
    -----
    The Hamiltonian is H = (Δ/2) Σ σx_p + ε(t) S − (K/M) Σ_{p≠r} σz_p σz_r, and the bath couples to S = Σ σz_p / 2.

    Examples
    --------
    >>> Cluster(3, K=0.5, initial="-z").initial
    ('-z', '-z', '-z')
    """

    kind: ClassVar[str] = "cluster"

    spins: int = field(converter=_spin_count)
    delta: Scannable = field(default=1.0, converter=real_scan, kw_only=True)
    K: Scannable = field(default=0.0, converter=real_scan, kw_only=True)
    initial: State = field(default="+z", converter=state, kw_only=True)
    collapse: Collapse | None = field(default=None, converter=lindblad_operators, kw_only=True)

    def _rebuilt(self, values: Table) -> Self:
        if isinstance(self.initial, tuple) and len(set(self.initial)) == 1:  # one label suits any number of spins
            values = {"initial": self.initial[0]} | values
        return super()._rebuilt(values)

    def _spins(self) -> int:
        return self.spins

    def single(self, bath: SingleBath, start: float = 0.0) -> Spins:
        return Spins((single(self.delta),) * self.spins, single(self.K), self.initial, collapse=self._losses(start))


@define_section
class Array(SpinModel):
    """An array of spins in the mean-field approximation, which leaves one spin in its own bath.

    Parameters
    ----------
    delta : float or scan, default 1.0
        The tunnelling amplitude Δ.
    K : float or scan, default 0.0
        The Ising coupling without the part that the bath induces.
    spacing : float or scan, optional
        The lattice constant a, as ω_c a / v_s, where v_s is the speed of the bath's waves. It needs an ohmic bath with
        s = 1 and an exponential cutoff.
    initial : str, vector or matrix, default "+z"
        The initial state, as for :class:`Spin`. ``"ground"`` is the mean-field ground state without the bath. Of two
        equal wells it takes the one with ⟨σz⟩ > 0.
    collapse : list of matrices or pairs, optional
        Lindblad operators in the basis of ``rho``, as in QuTiP's ``c_ops``. A pair ``[c, f]`` is f(t) c.

    Raises
    ------
    InputError
        If a value is not of the form described, or if ``initial`` is not a normalized state of one spin.

    Notes
    -----
    The spin feels the bias ε(t) − 2 K_r ⟨σz(t)⟩. The renormalized coupling is K_r = K + μ/2, which is K + α ω_c for an
    ohmic bath. With ``spacing`` it is the lattice sum K_r = K + α ω_c Σ_{j≥1} 1 / (1 + j² spacing²).

    Examples
    --------
    >>> Array(K=[0.5, 1.0], initial="ground").K
    (0.5, 1.0)
    """

    kind: ClassVar[str] = "array"

    delta: Scannable = field(default=1.0, converter=real_scan)
    K: Scannable = field(default=0.0, converter=real_scan)
    spacing: Scannable | None = field(default=None, converter=positive_scan)
    initial: State = field(default="+z", converter=state)
    collapse: Collapse | None = field(default=None, converter=lindblad_operators, kw_only=True)

    def single(self, bath: SingleBath, start: float = 0.0) -> MeanFieldSpin:
        induced = bath.mu / 2
        if self.spacing is not None:
            from sse_dask.theory import lattice_sum  # imports SciPy

            if not bath.is_ohmic:
                raise InputError("model.spacing needs the ohmic bath (s = 1, exponential cutoff) of its lattice sum.")
            induced *= lattice_sum(single(self.spacing))
        return MeanFieldSpin(single(self.delta), single(self.K), induced, self.initial, self._losses(start))

    def coupled(self, bath: Bath) -> list[tuple[SingleBath, Matrix | None]]:
        coupled = bath.coupled()
        if coupled[0][1] is not None:
            raise InputError("The array takes one bath, which couples through σz and sets K_r. Add baths with +.")
        return coupled


def _named_operators(value: object) -> dict[str, Matrix]:
    if not isinstance(value, Mapping):
        raise ValueError("must map names to matrices")
    named = {}
    for name, given in value.items():
        if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)):
            raise ValueError(f"has the name {name!r}, which must be a letter and then letters, digits or underscores")
        named[name] = checked_entry(name, operator, given)
    return named


@define_section
class CustomModel(Model):
    """Any small quantum system, given by its matrices.

    Each operator or state may be an array, a QuTiP object or the path of a file. ``rho`` comes back in their basis.

    Parameters
    ----------
    hamiltonian : matrix, list or QobjEvo
        The Hamiltonian without the bias. A list ``[H0, [V, f], ...]`` or a ``QobjEvo`` stands for H0 + Σ f(t) V.
    coupling : matrix, optional
        The Hermitian operator S that couples to the bath and to the bias. It may be left out if there is no bias and
        each bath is listed with its own operator.
    initial : vector, matrix or "ground"
        The initial state, as a state vector, a density matrix or the ground state. It must be given.
    observables : mapping of str to matrix, optional
        Operators A by name. Each becomes a variable tr(Aρ) of the result, with its own errors. It is real if A is
        Hermitian, and complex otherwise.
    collapse : list of matrices or pairs, optional
        Lindblad operators in the basis of ``rho``, as in QuTiP's ``c_ops``. A pair ``[c, f]`` is f(t) c.

    Raises
    ------
    InputError
        If ``initial`` is missing or is not a normalized state, if an operator that must be Hermitian is not, if the
        dimensions differ, or if there are too many levels.

    Notes
    -----
    The system's Hamiltonian is H = ``hamiltonian`` + ε(t) S.

    Examples
    --------
    >>> sx, sz = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    >>> list(CustomModel(sx / 2, sz / 2, [1, 0], {"z": sz}).observables)
    ['z']
    """

    kind: ClassVar[str] = "custom"

    hamiltonian: Matrix | pulsed.Pulsed = field(converter=pulsed.hamiltonian)
    coupling: Matrix | None = field(default=None, converter=hermitian)
    initial: State = field(default=None, converter=state)  # required, although it follows an optional key
    observables: dict[str, Matrix] = field(default=None, converter=_named_operators)
    collapse: Collapse | None = field(default=None, converter=lindblad_operators, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.initial is None:
            raise InputError("model.initial is missing.")
        object.__setattr__(self, "observables", self.observables or {})
        size = len(self.hamiltonian.array)
        if not 2 <= size <= limits.LEVELS:
            raise InputError(f"model.hamiltonian has {size} levels, but must have from 2 to {limits.LEVELS}.")
        others: dict[str, Matrix | PulsedCollapse] = {f"observables.{key}": A for key, A in self.observables.items()}
        others |= {f"collapse[{i}]": c for i, c in enumerate(self.collapse or ())}
        if self.coupling is not None:
            others["coupling"] = self.coupling
        if isinstance(self.initial, Matrix):
            others["initial"] = self.initial
        elif self.initial != "ground":
            raise InputError('model.initial of a custom model must be a vector, a density matrix or "ground".')
        for name, matrix in others.items():
            if len(matrix.array) != size:
                raise InputError(f"model.{name} has dimension {len(matrix.array)}, but the Hamiltonian has {size}.")

    def _levels(self) -> int:
        return len(self.hamiltonian.array)

    def _coupling(self, size: int) -> np.ndarray:
        return np.zeros(self.hamiltonian.array.shape) if self.coupling is None else self.coupling.array

    def coupled(self, bath: Bath) -> list[tuple[SingleBath, Matrix | None]]:
        coupled = bath.coupled()
        if self.coupling is None and coupled[0][1] is None and coupled[0][0].couples:
            raise InputError("model.coupling is missing. Give it, or list each bath with its operator: [(bath, S)].")
        return coupled

    def pulsed_entries(self) -> Table:
        own: Table = {"hamiltonian": self.hamiltonian} if isinstance(self.hamiltonian, pulsed.Pulsed) else {}
        return own | super().pulsed_entries()

    def sampled(self, start: float, end: float) -> Self:
        model = super().sampled(start, end)
        if isinstance(self.hamiltonian, Matrix) or self.hamiltonian.is_sampled or end <= start:
            return model
        return model._at(hamiltonian=self.hamiltonian.sampled(start, end))

    def single(self, bath: SingleBath, start: float = 0.0) -> Matrices:
        initial = self.initial if isinstance(self.initial, Matrix) else None
        pulses = () if isinstance(self.hamiltonian, Matrix) else self.hamiltonian.waveforms
        return Matrices(
            Matrix(self.hamiltonian.array),
            Matrix(self._coupling(0)),
            initial,
            tuple(self.observables.items()),
            tuple((V, SingleDrive(epsilon=f).shifted(start)) for V, f in pulses),
            self._losses(start),
        )


MODELS: dict[str, type[Model]] = {model.kind: model for model in (Spin, Dimer, Array, Cluster, CustomModel)}
