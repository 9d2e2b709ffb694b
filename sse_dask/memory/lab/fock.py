"""Exact states for a narrow line of a bath, which a few random stays would never drive on resonance.

A line has two conjugate rates, and the state (m, n) holds m quanta of the one and n of the other.
"""

import numpy as np

from sse_dask.memory.lab.factor import Factor
from sse_dask.memory.lines import Line

MOST_QUANTA = 30


def quanta(depth: int) -> np.ndarray:
    """Return m + n for each state with at most ``depth`` quanta, in their order."""
    return np.repeat(np.arange(depth + 1), np.arange(1, depth + 2))


def fock_factor(line: Line, sigma: np.ndarray, channels: int = 1) -> Factor:
    """Return the line's factor. ``sigma`` has an entry for each state of its ``quanta``, and so sets the depth."""
    total = quanta(MOST_QUANTA)[: len(sigma)]
    number = np.arange(len(total))
    n = number - total * (total + 1) // 2
    m, low = total - n, number[total < total[-1]]
    G0, Gx, Ge = np.zeros((3, len(total), len(total)), complex)
    G0[number, number] = -m * line.rate - n * np.conj(line.rate)
    scale = np.sqrt((abs(line.a) + abs(line.b)) / 2)
    for conjugates, held, (rate, a, b) in ((0, m, line), (1, n, np.conj(line))):
        high, step = low + total[low] + 1 + conjugates, rate * np.sqrt(held[low] + 1)
        Gx[high, low], Gx[low, high], Ge[low, high] = -step * scale, step * a / (2 * scale), -step * b / (2 * scale)

    # The second field of a rotating-wave coupling is the first one, a quarter of a period on.
    phases = 1j ** ((m - n) % 4)
    turned = [phases.conj()[:, None] * G * phases for G in (Gx, Ge)] if channels > 1 else []

    # The system's matrices in (m, n) and (n, m) are adjoints of each other. Their two Hermitian parts are kept.
    one = np.eye(len(total))
    image = one[number - n + m]
    T = np.where(m == n, one, np.where(m > n, one + image, 1j * (one - image)) / np.sqrt(2))
    real = ((T.conj().T @ G @ T).real for G in (G0, Gx, Ge, *turned))
    G0, Gx, Ge, *second = (G * (np.abs(G) > 1e-14 * np.abs(G).max()) for G in real)
    return Factor(G0, Gx, Ge, sigma, np.array(second) if second else None)
