"""The first stage of a cascade: the system with a polaron memory of the fast part of the bath."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sse_dask.physics.models.symmetry import reversal
from sse_dask.propagation.cascade.stage import Ports, Stage
from sse_dask.propagation.interface import Sandwich
from sse_dask.propagation.polaron.propagator import PolaronPropagator


def hermitian_basis(levels: int) -> np.ndarray:
    """Return d² orthonormal Hermitian matrices. The coordinates of ρ in them are Re ρ + Im ρ, element by element."""
    units = np.eye(levels**2).reshape(-1, levels, levels)
    return ((1 + 1j) * units + (1 - 1j) * units.transpose(0, 2, 1)) / 2


def coordinates(matrices: np.ndarray) -> np.ndarray:
    """Return the coordinates (..., d²) of matrices in the ``hermitian_basis``. Those of a Hermitian one are real."""
    mixed = ((1 - 1j) * matrices + (1 + 1j) * np.swapaxes(matrices, -1, -2)) / 2
    return mixed.reshape(*matrices.shape[:-2], -1)


def _parts(propagator: PolaronPropagator, sandwich: Sandwich) -> list[np.ndarray]:
    transfers = propagator.liouvillian.transfers_of(sandwich)
    return [propagator.matrix(transfers, factors, propagator.jumps(transfers)) for factors in np.eye(2)]


def _by_parity(stage: Stage, propagator: PolaronPropagator, unitary: np.ndarray) -> Stage:
    """Return the stage in a basis of states that are even or odd under a symmetry which reverses S."""
    from scipy.linalg import qr

    liouvillian, memory = propagator.liouvillian, propagator.memory
    assert memory is not None
    plain = liouvillian.system.to_plain(unitary)
    transfers = liouvillian.transfers_of((plain, plain))
    reversals = {link: memory.reversal(link[0]) for link in map(liouvillian.link, transfers)}
    mirror, lefts, rights = propagator.matrix(transfers, np.array([1.0, 0.0]), reversals), [], []
    for sign in (1, -1):
        projector = (np.eye(len(mirror)) + sign * mirror) / 2
        rights.append(qr(projector, pivoting=True)[0][:, : round(np.trace(projector))])
        lefts.append(rights[-1].T @ projector)
    left, right, is_odd = np.vstack(lefts), np.hstack(rights), np.repeat([False, True], list(map(len, lefts)))
    is_alike = is_odd[:, None] == is_odd
    stage = stage.projected(left, right, left @ stage.L @ right * is_alike, is_odd)
    ports = (port * mask for port, mask in zip(stage.ports, (~is_alike, ~is_alike, is_alike, is_alike)))
    return replace(stage, ports=Ports(*ports))


def first_stage(propagator: PolaronPropagator, maps: Sequence[Sandwich]) -> Stage:
    """Return the stage of a propagator with a constant H and one bath."""
    liouvillian, system = propagator.liouvillian, propagator.liouvillian.system
    xi, eta = np.array([liouvillian.sectors.charges(liouvillian.sector(each)) for each in liouvillian.upper])[..., 0].T
    basis = hermitian_basis(propagator.levels)
    stage = Stage(
        propagator.generator(),
        Ports(*map(propagator.scaling, (1j * xi, eta, xi**2, 1j * xi * eta))),
        tuple(part for sandwich in maps for part in _parts(propagator, sandwich)),
        propagator.embed(basis),
        coordinates(propagator.reduce(np.eye(propagator.size))).real,
        None,
    )
    unitary = reversal(system)
    return stage if unitary is None else _by_parity(stage, propagator, unitary)
