"""Learning the smooth part of a bath from the weights between random pasts and futures.

A past u and a future v have the weight H = exp(F_u + F_v − x_u · y_v). The empty history is state 0, and is exact. The
other states are the leading singular vectors of what is left, R = exp(F_u + F_v) (exp(−x_u · y_v) − 1). R is of the
order of the coupling, so a weak bath is learned to the same relative accuracy as a strong one.
"""

import numpy as np

from sse_dask.memory.exponentials import Exponentials
from sse_dask.memory.lab.draws import coefficients, draw
from sse_dask.memory.lab.factor import Factor
from sse_dask.memory.svd import leading_svd

PASTS, FUTURES = 8, 5  # that are drawn for each state
FLOOR = 1e-9  # of the largest singular value. States below it follow the ripples of the fit


def _real_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return Re(left @ right.T)."""
    return left.conj().view(float) @ right.view(float).T


def _real_form(with_future: np.ndarray, with_image: np.ndarray) -> np.ndarray:
    """Return a matrix between the real combinations of histories and their images under a ↔ b.

    The arguments hold the pasts against the futures, and against their images. A past's image has the conjugates.
    """
    even, odd = with_future + with_image, with_future - with_image
    return np.block([[even.real, -odd.imag], [-even.imag, -odd.real]])


def learn(
    fit: Exponentials, eigenvalues: np.ndarray, scales: tuple[float, float], rank: int, random: np.random.Generator
) -> Factor:
    """Return a factor with at most ``rank`` states beside state 0, for an S within the range of the ``eigenvalues``."""
    past = draw(fit, eigenvalues, scales, PASTS * rank, random, is_past=True)
    future = draw(fit, eigenvalues, scales, FUTURES * rank, random, is_past=False)
    (a, b), y = coefficients(fit), future.xi
    channels, rates = len(a), np.tile(fit.rates, len(a))

    def mixed(c: np.ndarray, integrals: np.ndarray) -> np.ndarray:
        return (c * integrals.reshape(len(integrals), 1, channels, -1)).sum(2).reshape(integrals.shape)

    x2, x1 = -mixed(a, past.xi), -mixed(b, past.eta)

    def overlap(y: np.ndarray) -> np.ndarray:
        return _real_product(x2, y) + 1j * _real_product(x1, y)

    # A future's image has −y and the conjugate F.
    h, g = (past.weight * np.exp(past.F))[:, None], future.weight * np.exp(future.F)
    exponent, rests = overlap(y), []
    for sign, F in ((-1, future.F), (1, future.F.conj())):
        alone, weight = past.F[:, None] + F, np.outer(past.weight, future.weight)
        is_large = sign * exponent.real > 1  # where the first factor may underflow while the second overflows
        shift = sign * exponent * is_large
        rests.append(weight * np.exp(alone + shift) * np.expm1(sign * exponent - 2 * shift) * (1 - 2 * is_large))
    R, R_image = rests

    U, sigma, V = leading_svd(_real_form(R, R_image), rank, random)
    r = int((sigma > FLOOR * sigma[0]).sum())
    U, V = U[:, :r].T / np.sqrt(sigma[:r, None]), V[:, :r] / np.sqrt(sigma[:r])

    # A stay of dt at the cut adds dt H [(γx) · y + ξ (made2 − felt) + iη made1] to H.
    faster, G0 = overlap(y * rates), np.zeros((r + 1, r + 1))
    G0[1:, 1:] = U @ _real_form((R + h * g) * faster, -(R_image + h * g.conj()) * faster) @ V

    def against_states(row: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return np.r_[row.real, -row.imag] @ vectors

    couplings = np.zeros((channels, 2, r + 1, r + 1))
    for i, (Gx, Ge) in enumerate(couplings):
        felt2, felt1 = ((x.reshape(len(x), channels, -1)[:, i] @ fit.rates).real[:, None] for x in (x2, x1))
        felt, (made2, made1) = felt2 + 1j * felt1, ((y @ (c[:, i] * fit.rates).ravel()).real for c in (a, b))
        Gx[1:, 1:] = U @ _real_form(-1j * R * (made2 - felt), 1j * R_image * (made2 + felt)) @ V
        Ge[1:, 1:] = U @ _real_form(1j * R * made1, -1j * R_image * made1) @ V
        Gx[0, 1:], Ge[0, 1:] = against_states(-2j * g * made2, V), against_states(2j * g * made1, V)
        Gx[1:, 0] = against_states((1j * h * felt)[:, 0], U.T)
    (Gx, Ge), second = couplings[0], couplings[1] if channels > 1 else None
    return Factor(G0, Gx, Ge, np.r_[1, sigma[:r] / 2], second)
