"""The compiled loops along single histories: drawing them, and summing the influence functional."""

import math

import numpy as np

from sse_dask.compiling import compiled, fused


@compiled
def fill_walks(
    chances: np.ndarray,
    kinds: tuple[float, float],
    levels: int,
    is_ordered: bool,
    rungs: tuple[int, int, float, float],
    walks: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Fill the fields of ``Walks`` from uniform ``chances`` (n, steps + 1, 4). The first of the sectors is given.

    ``kinds`` has the chances of a step to a neighbour and to a population. A neighbour differs in one of its two
    eigenvalues, and if those are not ordered, any other is next to it. ``rungs`` has the number of ages, the spacing of
    those without a further sector, which come first, and the rungs of the stays at the fastest time and from there to
    the horizon.
    """
    (sectors, visits, ages, stays), (age_count, plain_spacing, below, above) = walks, rungs
    for n in range(len(chances)):
        visits[n], ages[n] = 0, n * plain_spacing
        if n * plain_spacing >= age_count:
            visits[n], ages[n] = 1 + int(len(stays) * chances[n, 0, 0]), int(age_count * chances[n, 0, 1])
        longest = math.ceil(below + above * math.sqrt(chances[n, 0, 2]))
        for j in range(len(stays)):
            kind, first, second = chances[n, j + 1, 0], chances[n, j + 1, 1], chances[n, j + 1, 2]
            stays[j, n] = int((longest + 1) * chances[n, j + 1, 3])
            if kind < kinds[0]:
                side = int(2 * first)
                level = int(sectors[j, n, side])
                if not is_ordered:
                    level = (level + 1 + int(second * (levels - 1))) % levels
                elif level == levels - 1 or (level > 0 and second < 0.5):
                    level -= level > 0
                else:
                    level += 1
                sectors[j + 1, n, side], sectors[j + 1, n, 1 - side] = level, sectors[j, n, 1 - side]
            else:
                sectors[j + 1, n, 0] = int(levels * first)
                sectors[j + 1, n, 1] = int(levels * (first if kind < kinds[0] + kinds[1] else second))


@fused
def trace(
    walks: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    eigenvalues: np.ndarray,
    fit: tuple[np.ndarray, np.ndarray, np.ndarray],
    decays: tuple[np.ndarray, np.ndarray],
    is_past: bool,
    out: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Follow each walk from its far end to the cut, and add to the zeros in ``out``.

    ``fit`` has the coefficients a and b, and the first rate of each bath. ``decays`` has exp(−rate t) for each age and
    for each stay. ``out`` has the ``xi``, ``eta`` and ``F`` of the ``Histories``, and their Re F if the nearest jump
    went to ξ = 0. A future is followed backwards in time, so its ``xi`` comes with the opposite sign.
    """
    (sectors, visits, ages, stays), (a, b, firsts), (xi_sums, eta_sums, F, closed) = walks, fit, out
    for n in range(len(visits)):
        X, E = xi_sums[n], eta_sums[n]
        for j in range(visits[n], -1, -1):
            decay = decays[1][stays[j - 1, n]] if j else decays[0][ages[n]]
            closed[n] = F[n].real
            for bath in range(len(firsts) - 1):
                left, right = eigenvalues[sectors[j, n, 0], bath], eigenvalues[sectors[j, n, 1], bath]
                far_xi = far_eta = 0.0
                if j < visits[n]:
                    far_left = eigenvalues[sectors[j + 1, n, 0], bath]
                    far_right = eigenvalues[sectors[j + 1, n, 1], bath]
                    far_xi, far_eta = far_left - far_right, far_left + far_right
                d_xi, d_eta = left - right - far_xi, left + right - far_eta
                # Of two jumps, the earlier brings its δη to q1 and the later its δξ. In a past the nearer is the later.
                far_of_q1, new_of_q1, felt_of_q1 = (far_eta, d_eta, d_xi) if is_past else (far_xi, d_xi, d_eta)
                of_q2 = of_q1 = 0.0
                for k in range(np.uint64(firsts[bath]), np.uint64(firsts[bath + 1])):
                    of_q2 += (far_xi - X[k].real) * a[k].real + X[k].imag * a[k].imag
                    of_q1 += (far_of_q1 - E[k].real) * b[k].real + E[k].imag * b[k].imag
                    X[k] = complex(X[k].real + d_xi, X[k].imag) * decay[k]
                    E[k] = complex(E[k].real + new_of_q1, E[k].imag) * decay[k]
                closed[n] -= far_xi * of_q2
                F[n] += complex(d_xi * of_q2, felt_of_q1 * of_q1)
