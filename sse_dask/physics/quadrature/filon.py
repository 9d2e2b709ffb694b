"""The compiled sum over frequency panels that ``Spectrum.q`` calls.

Where ωt turns through many periods within a panel, the integrand's Legendre series is integrated against exp(iωt)
exactly (Filon's method).
"""

import numpy as np

from sse_dask.compiling import compiled

# Below this phase over half a panel, the Bessel recurrence is unstable and Gauss quadrature is accurate.
SMALLEST_PHASE = 6


@compiled
def add_panels(
    panels: np.ndarray, series: np.ndarray, fine: np.ndarray, nodes: np.ndarray, t: np.ndarray, q: np.ndarray
) -> None:
    """Add the contribution of every panel to q = q2 + i q1 at the times t, in place.

    ``series[0]`` and ``series[1]`` hold each panel's Legendre coefficients of the factors of 1 − cos ωt in q2 and of
    sin ωt in q1. ``fine`` holds the same factors at the Gauss ``nodes``, multiplied by the Gauss weights.
    """
    for p in range(len(panels)):
        centre, half = (panels[p, 0] + panels[p, 1]) / 2, (panels[p, 1] - panels[p, 0]) / 2
        for j in range(len(t)):
            theta, q2, q1 = half * t[j], 0.0, 0.0
            if theta < SMALLEST_PHASE:
                for i in range(len(nodes)):
                    angle = (centre + half * nodes[i]) * t[j] / 2
                    sine = np.sin(angle)
                    q2 += fine[0, p, i] * 2 * sine * sine
                    q1 += fine[1, p, i] * 2 * sine * np.cos(angle)
            else:  # ∫ P_k(x) exp(iθx) dx = 2 i^k j_k(θ)
                before, bessel = np.cos(theta) / theta, np.sin(theta) / theta
                phase = 2 * np.exp(1j * centre * t[j])
                q2 = 2 * series[0, p, 0]
                for k in range(series.shape[2]):
                    q2 -= series[0, p, k] * bessel * phase.real
                    q1 += series[1, p, k] * bessel * phase.imag
                    before, bessel = bessel, (2 * k + 1) / theta * bessel - before
                    phase = 1j * phase
            q[j] += half * (q2 + 1j * q1)
