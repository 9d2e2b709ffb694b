"""One memory of a bath as an object that users build, keep and evolve with. It needs no Dask."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sse_dask import limits
from sse_dask.errors import InputError
from sse_dask.execution.blas import one_blas_thread
from sse_dask.frames.choice import frame_for_any_hamiltonian
from sse_dask.frames.interface import Frame, Memory, length_refusal
from sse_dask.frames.registry import frame_named
from sse_dask.front.kept_memory import KeptMemory, system_of, warn
from sse_dask.memory import files
from sse_dask.paths import PathName, local_path
from sse_dask.physics.baths.composites import SeveralBaths, as_bath
from sse_dask.physics.baths.couplings import checked_coupling
from sse_dask.physics.baths.descriptions import Bath
from sse_dask.physics.inputs.states import MatrixLike
from sse_dask.physics.inputs.values import checked, one_positive
from sse_dask.physics.models.descriptions import CustomModel
from sse_dask.spec.sections import Sampling
from sse_dask.statistics.assessment import FLAGGED_BIAS
from sse_dask.streams import Streams, new_seed

USUAL_RANK = 50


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

    def __repr__(self) -> str:
        return f"BathMemory(levels={self.levels}, horizon={self.horizon:g}, rank={self.rank}, frame={self.frame!r})"

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_kept"}  # which holds compiled steps

    @cached_property
    def _kept(self) -> KeptMemory:
        return KeptMemory(self.frame, self.rank, self.horizon, self._baths, self._parts)

    @property
    def levels(self) -> int:
        return self._kept.levels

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
        system = system_of(CustomModel(np.zeros((size, size)), None, np.eye(size) / size), baths, np.array([horizon]))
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
            warn(f"This memory misses the bath's pure dephasing by {miss:.1g}. {remedy}", depth=4)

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
        return self._kept.propagate(hamiltonian, initial, times, collapse)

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
        return self._kept.gradient(drift, controls, amplitudes, duration, initial, target, collapse)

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
