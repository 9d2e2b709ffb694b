"""Which points a cascade can take, and which ones need it. All of this is quick to tell, but for the bath's split."""

import numpy as np

from sse_dask.frames.lab.weak import is_weak
from sse_dask.memory import octaves
from sse_dask.physics.baths.densities import Density, PowerLaw, Summed
from sse_dask.physics.models.rates import mixing_rate
from sse_dask.physics.models.system import System

OHMIC = 0.01  # the most by which the exponent of J may differ from 1
WORST_MISFIT = 1e-4  # of a split, relative to the size of q
MOST_LEVELS = 6
LONG_RUN = 300  # Δt, up to which one memory for the whole bath is cheaper
SLOW = 10  # over Δ: a time within which a slow system has not left its start, by the golden rule
NEAR_ZERO = 3e-3  # of Δ: the frequencies that one memory for the whole bath does not resolve well


def _has_edge(density: Density) -> bool:
    if isinstance(density, Summed):
        return any(map(_has_edge, density.parts))
    return isinstance(density, PowerLaw) and density.cutoff == "sharp"


def refusal(system: System) -> str:
    """Return why no cascade can follow this system, or "" if only the shape of its J may still stand in the way."""
    if len(system.felt_baths) != 1:
        return f"The cascade needs one bath, and the system feels {len(system.felt_baths)}."
    ((bath, _),) = system.felt_baths
    if not (system.bare.is_constant and bath.envelope is None):
        changing = "the array's mean field changes H" if system.mean_field else "this one changes with time"
        return f"The cascade needs a model that is constant, but {changing}."
    if bath.is_rotating_wave:
        return "The cascade needs a Hermitian coupling, and this one is a rotating wave."
    if bath.noise_variance or bath.density.undamped:
        return f"The cascade cannot take {'classical noise' if bath.noise_variance else 'a mode without damping'}."
    if abs(bath.density.exponent - 1) > OHMIC:
        shape = f"goes as ω^{bath.density.exponent:g}" if np.isfinite(bath.density.exponent) else "vanishes faster"
        return f"The cascade needs a J that is proportional to ω at low frequencies, and this one {shape}."
    if _has_edge(bath.density):
        return "The cascade needs a smooth cutoff. With a sharp one the bath keeps ringing."
    if len(system.rho) > MOST_LEVELS:
        return f"The cascade takes at most {MOST_LEVELS} levels, and the model has {len(system.rho)}."
    return ""


def split_refusal(split: octaves.Octaves) -> str:
    """Return why this split of a bath does not serve, or "" if it does."""
    if split.excess < octaves.TAME and split.fast.demerit < WORST_MISFIT:
        return ""
    return (
        "The cascade needs a bath whose slow part only decays, and this one keeps ringing, as an edge or a kink "
        "in J or a narrow line makes it do."
    )


def is_slow(system: System, span: float) -> bool:
    """Return whether a run is long, and the bath slows the system's tunnelling far below its bare rate Δ."""
    rate = mixing_rate(system, 1.0)
    if not rate or rate * span <= LONG_RUN or is_weak(system, span):
        return False
    ((bath, s),) = system.diagonal.felt_baths
    end = SLOW / rate
    lags = end * np.geomspace(1e-6, 1, 100)
    weight = np.exp(-(np.ptp(s) ** 2) * bath.q(lags)).real
    integrand = (end - lags) * weight * lags
    return bool(rate**2 * np.log(lags[1] / lags[0]) * integrand.sum() < 1)


def advice(system: System, span: float) -> str:
    """Return a sentence that names the cascade, if this run is one that it is made for."""
    is_suited = not refusal(system) and is_slow(system, span)
    return 'A relaxation as slow as this is what sampling.method = "cascade" is made for.' if is_suited else ""


def is_near_zero(system: System, frequencies: np.ndarray) -> bool:
    """Return whether a good part of these frequencies is far below the tunnelling of a system that is well damped."""
    is_low = np.quantile(np.abs(frequencies), 0.25) < NEAR_ZERO * mixing_rate(system, 1.0)
    return bool(is_low) and not is_weak(system, np.inf)
