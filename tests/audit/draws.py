"""Random numbers, matrices and grids that all families use."""

import numpy as np


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def signed(rng, low, high):
    return rng.choice([-1, 1]) * log_uniform(rng, low, high)


def chance(rng, probability):
    return bool(rng.random() < probability)


def pick(rng, weights):
    """One key of ``weights``, with a probability in proportion to its value."""
    shares = np.array(list(weights.values()), float)
    return list(weights)[rng.choice(len(shares), p=shares / shares.sum())]


def temperature(rng, low, high):
    return 0.0 if chance(rng, 0.3) else log_uniform(rng, low, high)


def matrix(rng, size):
    """A complex matrix of norm 1."""
    drawn = rng.normal(size=(size, size, 2)) @ [1, 1j]
    return drawn / np.linalg.norm(drawn, 2)


def hermitian(rng, size):
    """A Hermitian matrix of norm 1, which is real half of the time."""
    drawn = matrix(rng, size)
    drawn = drawn.real if chance(rng, 0.5) else drawn
    drawn = drawn + drawn.conj().T
    return drawn / np.linalg.norm(drawn, 2)


def state(rng, size):
    """A density matrix, which is pure three times out of four."""
    columns = matrix(rng, size)[:, : 1 if chance(rng, 0.75) else size]
    rho = columns @ columns.conj().T
    return rho / rho.trace().real


def level(size, index):
    """The density matrix of one basis state."""
    return np.diag(np.eye(size)[index])


def operator_pair(rng, size):
    """The operators a and b of a correlation. Mostly a = b†, and b is general, Hermitian or a lowering operator."""
    b = [matrix(rng, size), hermitian(rng, size), np.eye(size, k=-1) + np.eye(size, k=1)][rng.integers(3)]
    b = np.tril(b, -1) if chance(rng, 0.25) else b
    return (b.conj().T if chance(rng, 0.8) else matrix(rng, size)), b


def times(rng, end):
    """Output times up to ``end`` that are linear, logarithmic or very sparse."""
    spacing = pick(rng, {"linear": 2, "logarithmic": 1, "sparse": 1})
    if spacing == "linear":
        return np.linspace(0, end, int(log_uniform(rng, 4, 100)))
    if spacing == "logarithmic":
        return np.geomspace(end * log_uniform(rng, 1e-8, 1e-1), end, int(log_uniform(rng, 4, 40)))
    return np.unique([*end * log_uniform(rng, 1e-9, 1, rng.integers(3)), *[0.0] * rng.integers(2), end])


def frequencies(rng, centre, width, widest):
    """Frequencies that include the centre of a line, and reach between one and ``widest`` widths to either side."""
    reach, count = width * log_uniform(rng, 1, widest), int(log_uniform(rng, 1, 12))
    offsets = np.linspace(0, reach, count + 1)[1:] if chance(rng, 0.6) else np.geomspace(reach, width / 10, count)
    return np.unique(centre + np.concatenate([-offsets, [0], offsets]))
