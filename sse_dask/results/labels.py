"""The names, descriptions and units in a dataset."""

from collections.abc import Container, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sse_dask.physics.problems.channels import Channels, Label

OUTPUT = "output"  # counts the outputs of a scan whose points differ in their times or frequencies
RUNNING = ("time", "epsilon", "passage", "omega", OUTPUT)  # the dimensions that a point can run along
SCANNED = "scanned"  # the attribute that marks a scan's parameter which has one of those names
INNER = ("state", "spin", "row", "col")  # the dimensions that number a variable's entries
CONVENTIONS = (
    "hbar = k_B = 1. H = sum_p (Delta_p/2) sx_p + epsilon(t) S - (K/M) sum_{p != r} sz_p sz_r "
    "+ S sum_k lambda_k (b_k + b_k^+) + sum_k omega_k b_k^+ b_k, with S = sum_p sz_p / 2 and no counter-term. "
    "J(omega) = pi sum_k lambda_k^2 delta(omega - omega_k), which is 2 pi alpha omega exp(-omega/omega_c) for the "
    "ohmic bath. The bath is thermal and uncorrelated with the spins at t = 0. All energies share one unit."
)

_TIME, _ENERGY = "1/energy", "energy"
LABELS = {
    "time": ("time t", _TIME),
    "epsilon": ("bias ε", _ENERGY),
    "passage": ("passages completed", "1"),
    OUTPUT: ("number of the output", "1"),
    "delta": ("tunnelling Δ", _ENERGY),
    "delta2": ("second spin's tunnelling Δ₂", _ENERGY),
    "K": ("Ising coupling K", _ENERGY),
    "spacing": ("lattice spacing ω_c a / v_s", "1"),
    "alpha": ("bath coupling α", "1"),
    "omega_c": ("cutoff ω_c", _ENERGY),
    "delta_over_omega_c": ("Δ/ω_c", "1"),
    "temperature": ("temperature T", _ENERGY),
    "s": ("spectral exponent s", "1"),
    "lam": ("coupling λ", "energy, or energy^1.5 for a mode"),
    "gamma": ("damping γ", _ENERGY),
    "omega_0": ("mode frequency ω₀", _ENERGY),
    "epsilon0": ("initial bias ε₀", _ENERGY),
    "epsilon1": ("final bias ε₁", _ENERGY),
    "v": ("sweep velocity v", "energy^2"),
    "amplitude": ("drive amplitude", _ENERGY),
    "frequency": ("drive frequency", _ENERGY),
    "row": ("row of ρ", "1"),
    "col": ("column of ρ", "1"),
    "state": ("basis state", "1"),
    "spin": ("spin", "1"),
    "group": ("group of realizations", "1"),
    "rho": ("density matrix ρ", "1"),
    "population": ("population", "1"),
    "sx": ("⟨σx⟩", "1"),
    "sy": ("⟨σy⟩", "1"),
    "sz": ("⟨σz⟩", "1"),
    "szsz": ("⟨σz₁ σz₂⟩", "1"),
    "p_T_plus": ("p(T+)", "1"),
    "p_T_zero": ("p(T0)", "1"),
    "p_T_minus": ("p(T−)", "1"),
    "p_singlet": ("p(S)", "1"),
    "omega": ("frequency ω", _ENERGY),
    "distance": ("distance ω_c a / v_s", "1"),
    "correlation": ("correlation ⟨a(t) b⟩", "1"),
    "spectrum": ("spectrum S(ω)", _TIME),
    "m2": ("⟨m²⟩", "1"),
    "m4": ("⟨m⁴⟩", "1"),
    "susceptibility": ("susceptibility −∂⟨σz⟩/∂ε", _TIME),
    "method": ("method", "1"),
    "frame": ("frame of the histories", "1"),
    "samples": ("independent samples behind the standard errors", "1"),
    "realizations": ("realizations", "1"),
    "trusted_until": ("last trusted time", _TIME),
    "verified_by": ("method of the independent second answer", "1"),
    "verified_until": ("last time at which both answers agree", _TIME),
    "status": ("status", "1"),
    "advice": ("what went wrong and what to change", "1"),
}
# These apply only where ``heat=True`` has added the name. An observable or a scan's parameter may have it too.
HEAT_LABELS = {
    "bath": ("number of the bath", "1"),
    "heat_current": ("heat current into the bath", "energy^2"),
    "interaction_energy": ("interaction energy ⟨S B⟩", _ENERGY),
    "system_energy": ("energy of the system ⟨H⟩", _ENERGY),
    "heat": ("energy that the bath has gained", _ENERGY),
}
DERIVED = {
    "_stderr": "standard error of {}",
    "_systematic": "systematic error of {}",
    "_jackknife": "shift of {} without one group",
}


def attributes(label: "Label") -> dict[str, str]:
    return {key: value for key, value in label._asdict().items() if value}


def labels(name: str, channels: "Channels | None" = None) -> dict[str, str]:
    """Return the attributes of a variable or a coordinate, which may be one of those that these channels name."""
    if channels and name in channels.of_heat:
        return dict(zip(("long_name", "units"), HEAT_LABELS[channels.of_heat[name]]))
    if channels and name in channels.labels:
        return attributes(channels.labels[name])
    for suffix, wording in DERIVED.items():
        if name.endswith(suffix):
            base = labels(name.removesuffix(suffix), channels)
            return base | {"long_name": wording.format(base["long_name"])}
    stem, _, number = name.rpartition("_")
    if stem in LABELS and number.isdigit():
        return {"long_name": f"{LABELS[stem][0]} of bath {number}", "units": LABELS[stem][1]}
    long_name, units = LABELS.get(name, (name, "1"))
    return {"long_name": long_name, "units": units}


def is_of_heat(attrs: Mapping[Any, object]) -> bool:
    """Return whether these are the attributes of something that ``heat=True`` has added, or of its errors."""
    return str(attrs.get("long_name")).endswith(tuple(long_name for long_name, _ in HEAT_LABELS.values()))


def unused_name(name: str, taken: Container[object]) -> str:
    """Return ``name``, with the prefix ``sse_`` if it is taken already, for example by a user's observable."""
    while name in taken:
        name = f"sse_{name}"
    return name
