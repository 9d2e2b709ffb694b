"""One memory of a bath as an object that users build, keep and evolve with. It needs no Dask."""

import json
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sse_dask import limits
from sse_dask.errors import InputError, ResultWarning
from sse_dask.execution.blas import one_blas_thread
from sse_dask.frames.choice import frame_for_any_hamiltonian
from sse_dask.frames.interface import Frame, Memory, length_refusal
from sse_dask.frames.registry import frame_named
from sse_dask.memory import files
from sse_dask.methods.propagating import radians_for
from sse_dask.paths import PathName, local_path
from sse_dask.physics.baths.composites import SeveralBaths, as_bath
from sse_dask.physics.baths.couplings import checked_coupling
from sse_dask.physics.baths.descriptions import Bath
from sse_dask.physics.inputs.stacks import is_stack, matrices
from sse_dask.physics.inputs.states import Matrix, MatrixLike
from sse_dask.physics.inputs.values import checked, one_positive
from sse_dask.physics.models import controlled
from sse_dask.physics.models.descriptions import CustomModel
from sse_dask.physics.models.system import System
from sse_dask.physics.problems.problem import DynamicsProblem
from sse_dask.physics.pulses.controls import amplitude_array, control_operators, shape_mismatch
from sse_dask.physics.pulses.descriptions import Drive
from sse_dask.propagation import control
from sse_dask.propagation.closed import without_bath
from sse_dask.propagation.grid import StepRule
from sse_dask.propagation.interface import Parts, Pass
from sse_dask.spec.questions import increasing
from sse_dask.spec.sections import Sampling
from sse_dask.statistics.assessment import FLAGGED_BIAS
from sse_dask.streams import Streams, new_seed

USUAL_RANK = 50
STEP_ERROR = 1e-5  # that the time step aims at
PAST_HORIZON = 1e-6  # relative. A time that exceeds the horizon by less is rounding, also in single precision


def _coupled_baths(bath: object, coupling: object) -> SeveralBaths:
    """Return the baths as a list in which each has its operator."""
    described: Bath = as_bath(bath)
    if described.axes():
        raise InputError(f"A memory is of one bath, and this scans {', '.join(described.axes())}. Pick one with .at().")
    if isinstance(described, SeveralBaths):
        if coupling is not None:
            raise InputError("Each bath of a list has its own operator, so the coupling must be None.")
        return described
    if coupling is None and described.own_operator is None:
        raise InputError("The coupling is None. Give the operator S, or list each bath with its own: [(bath, S)].")
    return SeveralBaths([(described, None if coupling is None else checked("coupling", checked_coupling, coupling))])


def _system(model: CustomModel, baths: SeveralBaths, times: np.ndarray) -> System:
    return DynamicsProblem.of(model, baths, Drive(), times).system


def _warn(problem: str) -> None:
    warnings.warn(
        f"{problem} simulate measures its errors and says how far it can be trusted.", ResultWarning, stacklevel=4
    )


@dataclass(frozen=True, eq=False, repr=False)
class BathMemory:
    """A bath's reduced influence functional, or process tensor, in continuous time.

    One memory evolves any Hamiltonian, start and Lindblad terms up to its horizon, in milliseconds for a small system.
    It is a single random realization, so its results have no error bars. Make one with ``build`` or ``load``.

    Attributes
    ----------
    horizon : float
        The last time that it can reach.
    rank : int
        The number of states that it was asked to keep.
    frame : str
        The form of the memory.
    seed : int
        The seed of its random paths.
    levels : int
        The dimension of the systems that it takes.

    Notes
    -----
    Each element ρ_ab of the density matrix, in the eigenbasis of S, carries a row z_ab of about ``rank`` numbers. With
    the memory's rates G and its matrices J for a jump from one element to another,

        dz_ab/dt = z_ab G_ab + Σ_cd L_ab,cd z_cd J_cd,ab

    where L is the Liouvillian of H − μS² and of the Lindblad terms. G and J depend on the bath alone. That is the
    polaron frame. In the lab frame all elements share one set of states, on which G and the operator S act.

    Examples
    --------
    >>> import numpy as np, sse_dask as sse
    >>> sx, sz = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    >>> memory = sse.BathMemory.build(sse.OhmicBath(0.1, 5), sz / 2, horizon=10, seed=1)
    >>> [memory.propagate(delta * sx / 2, [1, 0], [0, 5, 10]).shape for delta in (0.5, 1)]
    [(3, 2, 2), (3, 2, 2)]
    """

    horizon: float
    rank: int
    frame: str
    seed: int
    _baths: SeveralBaths = field(repr=False)
    _parts: tuple[Memory, ...] = field(repr=False)  # none without a bath, and several if a relaxed one settles slowly
    _controlled: dict[object, tuple[Parts, np.ndarray]] = field(
        default_factory=dict, init=False
    )  # of the last gradient

    def __repr__(self) -> str:
        return f"BathMemory(levels={self.levels}, horizon={self.horizon:g}, rank={self.rank}, frame={self.frame!r})"

    @property
    def levels(self) -> int:
        return len(self._baths._operators[0].array)

    @classmethod
    def build(
        cls,
        bath: object,
        coupling: object,
        horizon: float,
        *,
        rank: int | None = None,
        frame: str | None = None,
        seed: int | None = None,
    ) -> Self:
        """Learn one memory of a bath.

        Parameters
        ----------
        bath : Bath, function or list
            A bath as for :func:`simulate`, with nothing scanned. For several baths, it is their list of
            (bath, operator).
        coupling : array_like, Qobj, pair or None
            The Hermitian operator S through which the bath couples, or any other coupling that a list of baths takes.
            It is None if each bath has its own.
        horizon : float
            The last time that the memory has to reach.
        rank : int, optional
            The number of states, from 3 to 400. The default is 50.
        frame : {"polaron", "lab"}, optional
            The form of the memory. The polaron frame suits any H at moderate or strong coupling. The lab frame suits
            weak damping, and is the default for three or more baths, for operators that do not commute, for narrow
            lines, and for very weak baths over a long horizon.
        seed : int, optional
            The seed of the random paths. By default one is drawn, and recorded.

        Returns
        -------
        BathMemory

        Raises
        ------
        InputError
            If an argument is wrong, or the memory would be too large.

        Warns
        -----
        ResultWarning
            If the memory misses the bath's pure dephasing, which is known exactly, by more than 0.01.

        Examples
        --------
        >>> import numpy as np, sse_dask as sse
        >>> site = sse.DrudeBath(0.1, 2, temperature=1)
        >>> sse.BathMemory.build([(site, np.diag([1, 0])), (site, np.diag([0, 1]))], None, 5, rank=20)
        BathMemory(levels=2, horizon=5, rank=20, frame='polaron')
        """
        baths, horizon = _coupled_baths(bath, coupling), checked("horizon", one_positive, horizon)
        baths = baths._sampled(0.0, horizon)
        options = Sampling(realizations=1, seed=seed, rank=rank, frame=frame)
        rank, seed = options.rank or USUAL_RANK, new_seed() if options.seed is None else options.seed
        size = len(baths._operators[0].array)
        if not 2 <= size <= limits.LEVELS:
            raise InputError(f"The coupling has {size} levels, but must have from 2 to {limits.LEVELS}.")
        # The start occupies every level, so that a relaxed bath gets a memory for each value of S that needs one.
        system = _system(CustomModel(np.zeros((size, size)), None, np.eye(size) / size), baths, np.array([horizon]))
        frame_type = frame_named(options.frame or frame_for_any_hamiltonian(system, horizon))
        if not frame_type.is_general:
            raise InputError(f'The frame is "{frame_type.name}", but a memory is kept in the polaron or the lab frame.')
        memory = cls(horizon, rank, frame_type.name, seed, baths, ())
        if system.is_closed:
            return memory  # as at the start of a loop over α
        with one_blas_thread():
            chosen = frame_type(system, (), horizon)
            if refusal := length_refusal(chosen.fit.fast, chosen.end) or chosen.size_refusal(rank):
                raise InputError(refusal)
            try:
                built: Any = chosen.memories(rank, Streams(seed), 0).build()
            except ArithmeticError as error:
                raise InputError(str(error)) from None
            memory = replace(memory, _parts=tuple(whole for whole, _ in built))
            memory._check_dephasing(chosen)
        return memory

    def _check_dephasing(self, frame: Frame) -> None:
        miss = frame.dephasing_error(self._parts)
        if not miss <= FLAGGED_BIAS:
            remedy = f"{frame.shortfall()} Raise the rank, or shorten the horizon.".strip()
            _warn(f"This memory misses the bath's pure dephasing by {miss:.1g}. {remedy}")

    def _steps(self, frame: Frame, times: np.ndarray, slices: int = 0) -> StepRule | None:
        """Return the rule for the time steps, or None if eigenmodes are the better way. Slices always take steps."""
        rule = frame.step_rule(radians_for(STEP_ERROR), 2 * self.horizon).halved()
        rule = control.with_slices(rule, times[-1], slices)
        steps, rank = frame.grids([Pass(times)], rule)[0].steps, self.rank
        are_cheaper = frame.eigen_seconds(rank) < frame.setup_seconds(rank) + steps * frame.step_seconds(rank)
        if not slices and frame.suits_eigenmodes(rank, are_cheaper=are_cheaper):
            return None
        if steps > limits.STEPS_WITHOUT_BATH:
            raise InputError(f"This H needs {steps:.3g} time steps, and the limit is {limits.STEPS_WITHOUT_BATH:,}.")
        return rule

    def _propagators(self, system: System, times: np.ndarray, slices: int = 0) -> tuple[Parts, np.ndarray]:
        """Return each part's propagator and start, and at each time the error that exactly known paths reveal."""
        end = times[-1] or self.horizon
        if not self._parts:
            rule = control.with_slices(StepRule(radians_for(STEP_ERROR), 2 * end, 1 / end).halved(), end, slices)
            propagator = without_bath(system, rule if slices or not system.diagonal.is_constant else None)
            return [(propagator, system.rho)], np.zeros(len(times))
        frame = frame_named(self.frame)(system, (), self.horizon).until(end)  # the horizon decided on the parts
        parts = frame.propagators(self._parts, self._steps(frame, times, slices))
        misses = frame.misses([propagator for propagator, _ in parts])
        return parts, np.max([each.up_to(times) for each in misses], (0, 2))

    def _model(self, hamiltonian: object, initial: object, collapse: object) -> CustomModel:
        model = CustomModel(hamiltonian, None, initial, collapse=collapse)
        self._check_size("Hamiltonian", len(model.hamiltonian.array))
        return model

    def _check_size(self, name: str, size: int) -> None:
        if size != self.levels:
            raise InputError(f"The {name} has {size} levels, but this memory's coupling has {self.levels}.")

    def _check_times(self, first: float, last: float) -> None:
        if first < 0 or last > self.horizon * (1 + PAST_HORIZON):
            raise InputError(
                f"The times run from {first:g} to {last:g}, but this memory holds from 0 to its horizon "
                f"{self.horizon:g}. For later times, build one with a longer horizon."
            )

    def propagate(
        self,
        hamiltonian: MatrixLike | Sequence[object],
        initial: MatrixLike | str,
        times: ArrayLike,
        *,
        collapse: Sequence[object] | None = None,
    ) -> np.ndarray:
        """Return the reduced density matrix of a system in this bath.

        Parameters
        ----------
        hamiltonian : array_like, Qobj, QobjEvo or list
            The system's H, which may depend on time, in any form that :class:`CustomModel` takes.
        initial : array_like, Qobj or "ground"
            The system's state at t = 0, as a vector or a density matrix.
        times : array_like
            The rising output times, from 0 up to the horizon.
        collapse : sequence of array_like, optional
            Lindblad operators, where a pair ``[c, f]`` stands for f(t) c.

        Returns
        -------
        numpy.ndarray
            ρ over (time, row, col), in the basis of the operators.

        Raises
        ------
        InputError
            If a time lies past the horizon, or an operator has another size than the memory's coupling.

        Warns
        -----
        ResultWarning
            If the result is clearly no density matrix, or the memory misses the dephasing or the golden rule's rates
            for this H by more than 0.01.

        Examples
        --------
        >>> import numpy as np, sse_dask as sse
        >>> bath = sse.OhmicBath(0.1, 5)
        >>> memory = sse.BathMemory.build(bath, np.diag([0.5, -0.5]), horizon=4, seed=1)
        >>> rho = memory.propagate(np.zeros((2, 2)), np.full((2, 2), 0.5), [4])
        >>> bool(abs(rho[0, 0, 1] - np.exp(-bath.q(4).real) / 2) < 1e-4)
        True
        """
        times = np.array(checked("times", increasing, times))
        self._check_times(times[0], times[-1])
        model = self._model(hamiltonian, initial, collapse)
        with one_blas_thread(), np.errstate(all="ignore"):
            system = _system(model, self._baths, times if times[-1] else np.array([self.horizon]))
            parts, miss = self._propagators(system, times)
            rho = np.sum([propagator.evolve(propagator.embed(start), times)[0] for propagator, start in parts], 0)
        rho = (rho + rho.conj().swapaxes(1, 2)) / 2
        rho[times == 0] = system.rho
        _check_result(rho, miss, times)
        return rho

    def _prepared(
        self, model: CustomModel, controls: tuple[Matrix, ...], amplitudes: np.ndarray, duration: float
    ) -> tuple[Parts, np.ndarray]:
        """Return the ``_propagators`` for these controls. They are kept, since a search asks for them many times."""
        operators, slices = [V.array for V in controls], amplitudes.shape[1]
        model, peaks = model.sampled(0.0, duration), controlled.peaks(operators, amplitudes, duration)
        key = model, controls, peaks, duration, slices
        found = self._controlled.get(key)
        if found is None:
            times = np.array([duration])
            system = controlled.with_peaks(_system(model, self._baths, times), operators, peaks, duration, slices)
            self._controlled.clear()
            found = self._controlled[key] = self._propagators(system, times, slices)
        return found

    def gradient(
        self,
        drift: MatrixLike | Sequence[object],
        controls: Sequence[MatrixLike],
        amplitudes: ArrayLike,
        duration: float,
        initial: MatrixLike | Sequence[MatrixLike],
        target: MatrixLike | Sequence[MatrixLike],
        *,
        collapse: Sequence[object] | None = None,
    ) -> tuple[float, np.ndarray]:
        """Return an expectation value after a piecewise constant pulse, and its derivative with respect to the pulse.

        Parameters
        ----------
        drift : array_like, Qobj, QobjEvo or list
            The part of H that is not controlled, in any form that ``propagate`` takes.
        controls : sequence of array_like or Qobj
            The Hermitian operators that the amplitudes multiply.
        amplitudes : array_like
            Real numbers over (control, slice). The slices divide the duration equally.
        duration : float
            The length of the pulse, up to the horizon.
        initial : array_like, Qobj or "ground"
            The state at t = 0, or a three-dimensional array of any matrices. ``"ground"`` is that of the drift.
        target : array_like or Qobj
            The operator that is read at the end, or one for each matrix of ``initial``. A state vector stands for
            its projector.
        collapse : sequence of array_like, optional
            Lindblad operators, as for ``propagate``.

        Returns
        -------
        value : float
            Re tr(target ρ(duration)), summed over the pairs of ``initial`` and ``target``.
        derivative : numpy.ndarray
            Its derivative with respect to each amplitude, in their shape.

        Raises
        ------
        InputError
            If the duration exceeds the horizon, or the arguments do not fit together.

        Warns
        -----
        ResultWarning
            If the value is impossible, or the memory misses the dephasing or the golden rule's rates for a pulse of
            this strength by more than 0.01.

        Notes
        -----
        In the n-th slice, H = drift + Σ_c amplitudes[c, n] controls[c]. With x for the state of system and memory,
        and λ for the target carried back in time by the adjoint equation,

            ∂value/∂amplitudes[c, n] = ∫ λ(t) · (−i [controls[c], x(t)]) dt    over that slice

        The adjoint is the transpose of the time steps themselves, so the derivative is that of the value to rounding.

        Examples
        --------
        Without a bath, a pulse of area θ = 1 on σx/2 leaves sin²(θ/2) in the other state.

        >>> import numpy as np, sse_dask as sse
        >>> sx, sz = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
        >>> memory = sse.BathMemory.build(sse.OhmicBath(0, 5), sz / 2, horizon=2)
        >>> value, derivative = memory.gradient(0 * sz, [sx / 2], [[0.3, 0.7]], 2, [1, 0], [0, 1])
        >>> round(value, 3), derivative.round(3).tolist()
        (0.23, [[0.421, 0.421]])
        """
        operators, pulse = (
            checked("controls", control_operators, controls),
            checked("amplitudes", amplitude_array, amplitudes),
        )
        if mismatch := "must not have more than two axes." * (pulse.ndim > 2) or shape_mismatch(pulse, len(operators)):
            raise InputError(f"amplitudes {mismatch}")
        duration, targets = checked("duration", one_positive, duration), checked("target", matrices, target)
        starts = checked("initial", matrices, initial) if is_stack(initial) else None
        self._check_times(0.0, duration)
        named = [*(("control", V.array) for V in operators), ("target", targets[0])]
        for name, operator in named + ([] if starts is None else [("initial state", starts[0])]):
            self._check_size(name, len(operator))
        if len(targets) != (count := 1 if starts is None else len(starts)):
            raise InputError(f"initial holds {count} and target {len(targets)} matrices, but they are taken in pairs.")

        calls: list[tuple[object, np.ndarray | None, np.ndarray]]
        if starts is None:
            calls = [(initial, None, targets)]
        elif any(bath.is_relaxed for bath, _ in self._baths.coupled()):  # then each start has baths of its own
            calls = [(start, None, own[None]) for start, own in zip(starts, targets)]
        else:
            calls = [(np.full(targets.shape[1:], 1 / self.levels), starts, targets)]
        value, derivative, miss = 0.0, np.zeros(pulse.shape), 0.0
        with one_blas_thread(), np.errstate(all="ignore"):
            for state, own_starts, own_targets in calls:
                parts, (own_miss,) = self._prepared(self._model(drift, state, collapse), operators, pulse, duration)
                own_value, own_derivative = control.summed(parts, pulse, duration, own_starts, own_targets)
                value, derivative, miss = value + own_value, derivative + own_derivative, max(miss, own_miss)
        _check_value(value, miss, starts, targets)
        return value, derivative.reshape(np.shape(amplitudes))

    def save(self, path: PathName) -> None:
        """Write the memory to a file, which every later release can ``load``.

        Parameters
        ----------
        path : str or path
            The file, which is replaced if it exists. Its name is taken as it is, and its content is that of an .npz.

        Examples
        --------
        >>> import tempfile, numpy as np, sse_dask as sse
        >>> memory = sse.BathMemory.build(sse.OhmicBath(0.1, 5), np.diag([0.5, -0.5]), 10, rank=20)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     memory.save(f"{folder}/bath.npz")
        ...     sse.BathMemory.load(f"{folder}/bath.npz")
        BathMemory(levels=2, horizon=10, rank=20, frame='polaron')
        """
        content = {name: getattr(self, name) for name in ("horizon", "rank", "frame", "seed")}
        content |= {"baths": json.dumps(self._baths.table()), "parts": [part.realization for part in self._parts]}
        files.write(local_path(path, "The memory"), content)

    @classmethod
    def load(cls, path: PathName) -> Self:
        """Read a memory that ``save`` wrote. The file holds no code, and none is run.

        Parameters
        ----------
        path : str or path
            The file.

        Returns
        -------
        BathMemory

        Raises
        ------
        InputError
            If there is no such file, or a later release wrote it in a newer format.
        StoreError
            If the file is damaged, or holds something else.

        Examples
        --------
        >>> import sse_dask as sse
        >>> memory = sse.BathMemory.load("bath.npz")  # doctest: +SKIP
        """
        file = local_path(path, "The memory")
        content = files.read(file)
        try:
            with one_blas_thread():
                parts = tuple(map(frame_named(content["frame"]).restored, content["parts"]))
            baths = _coupled_baths(json.loads(content["baths"]), None)
            return cls(content["horizon"], content["rank"], content["frame"], content["seed"], baths, parts)
        except Exception as error:
            raise files.damaged(file, error) from None


def _check_result(rho: np.ndarray, miss: np.ndarray, times: np.ndarray) -> None:
    """Warn if ρ is no state, or if the ``miss`` on exactly known paths is large at some time."""
    weights = np.linalg.eigvalsh(np.where(np.isfinite(rho), rho, 0))
    is_state = (weights[:, 0] >= -FLAGGED_BIAS) & (np.abs(weights.sum(1) - 1) <= FLAGGED_BIAS)
    is_state &= np.isfinite(rho).all((1, 2))
    if not is_state.all():
        _warn(f"At t = {times[np.argmin(is_state)]:g} the result is no density matrix. Raise the memory's rank.")
    elif not (is_close := miss <= FLAGGED_BIAS).all():
        _warn(
            f"From t = {times[np.argmin(is_close)]:g} on, the result may be off by up to {miss.max():.1g}, since the "
            "memory misses the dephasing or the golden rule's rates for this H. Raise its rank."
        )


def _check_value(value: float, miss: float, starts: np.ndarray | None, targets: np.ndarray) -> None:
    """Warn if a gradient's value is larger than any evolution allows, or if the ``miss`` on exact paths is large."""
    sizes = 1.0 if starts is None else np.linalg.norm(starts, "nuc", (1, 2))
    if not abs(value) <= (1 + FLAGGED_BIAS) * np.sum(sizes * np.linalg.norm(targets, 2, (1, 2))):
        _warn(f"The value is {value:.3g}, which no evolution can give. Raise the memory's rank.")
    elif not miss <= FLAGGED_BIAS:
        _warn(
            f"The value may be off by up to {miss:.1g}, since the memory misses the dephasing or the golden rule's "
            "rates for a pulse of this strength. Raise its rank."
        )
