"""The populations of the instantaneous levels of the Hamiltonian, and the energy above the lowest."""

from collections import defaultdict

import numpy as np
import xarray as xr

from sse_dask.analysis.errors import trusted_replicas, with_all_errors, with_verdicts
from sse_dask.analysis.hamiltonian import Hamiltonian, hamiltonian_of
from sse_dask.errors import InputError
from sse_dask.physics.inputs.values import brief
from sse_dask.physics.models.descriptions import Array
from sse_dask.physics.problems.channels import ENTRY
from sse_dask.results.labels import unused_name
from sse_dask.results.matching import matches
from sse_dask.results.provenance import RecordedScan
from sse_dask.results.reading import is_inner

LABELS = {
    "population": ("adiabatic population", "1"),
    "residual_energy": ("residual energy", "energy"),
    "excess_energy": ("energy per spin above the ground state", "energy"),
    "energy": ("level energy", "energy"),
}

Arrays = dict[str, np.ndarray]


class _Levels:
    """The levels of the Hamiltonians H (..., d, d), in order of rising energy."""

    def __init__(self, H: np.ndarray, resolution: float) -> None:
        self.H = H
        self.energies, self.vectors = np.linalg.eigh(H)
        eigenspace = np.cumsum(np.diff(self.energies, prepend=-np.inf) > resolution, -1)
        are_alike = eigenspace[..., :, None] == eigenspace[..., None, :]
        self.degeneracy = are_alike.sum(-1)
        self.sharing = are_alike / self.degeneracy[..., None]  # takes the mean over each eigenspace

    def values(self, rho: np.ndarray) -> Arrays:
        weights = (self.vectors.conj() * (rho @ self.vectors)).sum(-2).real
        return {
            "population": (self.sharing * weights[..., None, :]).sum(-1),
            "residual_energy": (weights * (self.energies - self.energies[..., :1])).sum(-1),
            "energy": np.broadcast_to(self.energies, weights.shape),
        }

    def sensitivities(self) -> Arrays:
        """Return Σ |A_ab| for the operator A of each value, which bounds its change per error in the entries of ρ."""
        above_lowest = self.H - self.energies[..., :1, None] * np.eye(self.H.shape[-1])
        adjoint = self.vectors.conj().swapaxes(-1, -2)
        projectors = ((self.vectors * shares[..., None, :]) @ adjoint for shares in np.moveaxis(self.sharing, -2, 0))
        return {
            "population": np.stack([abs(projector).sum((-1, -2)) for projector in projectors], -1),
            "residual_energy": abs(above_lowest).sum((-1, -2)),
            "energy": np.zeros(self.energies.shape),
        }


def _at_point(hamiltonian: Hamiltonian, rho: np.ndarray, error: np.ndarray, *, has_excess: bool) -> Arrays:
    """Return the replicas (outputs, ..., replica) of each variable, its systematic errors and the degeneracies.

    ``rho`` is (replica, outputs, d, d), and ``error`` (outputs,) bounds the systematic error of each of its entries.
    """
    values = _Levels(hamiltonian.felt(rho), hamiltonian.resolution).values(rho)
    levels = _Levels(hamiltonian.felt(rho[0]), hamiltonian.resolution)
    errors = {name: (error * slope.T).T for name, slope in levels.sensitivities().items()}
    if has_excess:  # whose derivative by ρ is the H that the spin feels
        values["excess_energy"] = hamiltonian.energy_per_spin(rho) - hamiltonian.least_energy_per_spin()
        errors["excess_energy"] = errors["residual_energy"]
    if hamiltonian.mean_field:  # an error of ⟨σz⟩ = ρ_00 − ρ_11 also moves the levels
        moved = _Levels(hamiltonian.felt(rho[0], np.outer([2, -2], error)), hamiltonian.resolution).values(rho[0])
        errors |= {name: errors[name] + abs(moved[name] - values[name][0]).max(0) for name in moved}
    found = {name: np.moveaxis(replicas, 0, -1) for name, replicas in values.items()}
    return found | {f"{name}_systematic": errors[name] for name in errors} | {"degeneracy": levels.degeneracy}


def _check(ds: object) -> None:
    if not isinstance(ds, xr.Dataset):
        raise InputError(f"adiabatic_populations needs a whole result, and got {brief(ds)}. For a store, use load.")
    if "rho_real" in ds and "rho" not in ds:
        raise InputError("adiabatic_populations needs rho_jackknife, which an export leaves out. Load the store.")
    if "rho" not in ds:
        raise InputError(
            "adiabatic_populations needs rho, which simulate and steady_state store for up to four spins. A larger "
            "cluster can be run as a CustomModel over its symmetric states."
        )
    for name in ("rho_jackknife", "rho_systematic", "status"):
        if name not in ds:
            raise InputError(f"adiabatic_populations needs {name}. Select points and times, but keep all variables.")
    if not {"row", "col", "group"} <= set(ds.dims) or not ds["rho"].size:
        raise InputError("adiabatic_populations needs the whole matrix rho and all its groups, at one point or more.")


def _level_arrays(ds: xr.Dataset, like: xr.DataArray) -> Arrays:
    """Return the arrays of ``_at_point`` over the flattened points and outputs, with NaN wherever ρ is untrusted."""
    recorded = RecordedScan.of(ds.attrs)
    has_excess = any(run["model"]["kind"] == Array.kind for run in recorded.runs)
    points = [(match, hamiltonian_of(match)) for match in matches(like, recorded)]
    rho = trusted_replicas(ds, "rho").transpose("replica", *like.dims, "row", "col").values
    errors = ds["rho_systematic"].variable.set_dims(like.sizes).values.ravel()
    parts = defaultdict(list)
    for match, hamiltonian in points:
        if not ds["row"].values.tolist() == ds["col"].values.tolist() == hamiltonian.basis:
            raise InputError(f"adiabatic_populations needs the whole matrix rho, over {brief(hamiltonian.basis)}.")
        index = np.unravel_index(match.places, like.shape) if like.ndim else (None,)
        own, error = rho[:, *index], errors[match.places]
        is_known = np.isfinite(own[0]).all((-1, -2))
        # eigh refuses NaN, so zeros stand in for what is unknown, and their result is dropped.
        found = _at_point(hamiltonian, np.nan_to_num(own), np.nan_to_num(error), has_excess=has_excess)
        for name, values in found.items():
            parts[name].append(np.where(is_known, values.T, np.nan).T)
    places = np.argsort(np.concatenate([match.places for match, _ in points]))
    return {name: np.concatenate(arrays)[places] for name, arrays in parts.items()}


def adiabatic_populations(ds: xr.Dataset) -> xr.Dataset:
    """Return the populations of the instantaneous levels of H, and the residual energy above the lowest.

    Parameters
    ----------
    ds : xarray.Dataset
        A result that holds ``rho``, such as one of ``simulate``, ``steady_state`` or a ``scan`` of those, or a
        selection of its points and times.

    Returns
    -------
    xarray.Dataset
        A dataset over the same points and outputs, which ``error_bar``, ``jackknife``, ``average``, ``plot`` and
        ``export`` take like a result. The dimension ``level`` counts from 0 in order of rising energy. The variables
        are NaN where the result is not trusted:

        - ``population``: the population p_n of each level.
        - ``residual_energy``: the energy Σ p_n (E_n − E_0) above the lowest level.
        - ``energy``: the energy E_n of each level.
        - ``excess_energy``: for the array only, its energy per spin above the self-consistent ground state.
        - ``X_stderr``, ``X_systematic``, ``X_jackknife``: the errors of each X above. The systematic error is the
          largest over the outputs in ``ds``, so selecting a time first can make it smaller.
        - ``degeneracy``: the number of levels that have the energy E_n. They share their population equally.
        - ``status``, ``advice``, ``trusted_until``, ``samples``: as in ``ds``.

        If a scan's parameter has one of these names, it keeps it, and ours gets the prefix ``sse_``.

    Raises
    ------
    InputError
        If ``ds`` has no ``rho``, which is stored for up to four spins, or if its Hamiltonian is not certain. That is
        so after joining different runs, and after averaging over or dropping a dimension along which H changes.

    Notes
    -----
    With H(t)|n⟩ = E_n|n⟩, the population is p_n = ⟨n|ρ(t)|n⟩. H is the system's own Hamiltonian with its drive, over
    all the states of ``rho``, so a dimer's levels include the singlet. It has no shift or dressing by a bath, and so
    even the ground state of the system and its bath has some residual energy.

    Only the total population of degenerate levels is independent of the choice of their basis. That total is
    ``population * degeneracy``.

    A spin of the array has H = (Δ/2) σx + (ε/2 − K_r ⟨σz⟩) σz, with the ⟨σz⟩ of that moment. Its residual energy is
    what one spin would release by relaxing while the others stay as they are. It is 0 in either well of the ordered
    array. The energy per spin counts each bond once, and so is not ⟨H⟩ but

        e = (Δ/2) ⟨σx⟩ + (ε/2) ⟨σz⟩ − (K_r/2) ⟨σz⟩²

    ``excess_energy`` is e less its minimum over all states, which is what each spin would release if all relaxed.

    The Hamiltonian is read from the attributes of ``ds``, and ``xarray.concat`` keeps only those of its first dataset.
    A part that is cut out of joined results again and has no label of its own cannot be told from that first one.

    Examples
    --------
    A Landau-Zener sweep leaves the upper level with the population exp(−πΔ²/2v), which is 3.9e-4 here. The diabatic
    population is ten times that, since the levels are still mixed at ε = 8.

    >>> import sse_dask as sse
    >>> drive = sse.Drive(epsilon0=-8, v=0.2, epsilon1=8)
    >>> ds = sse.simulate(sse.Spin(initial="ground"), sse.OhmicBath(0, 10), 11, drive, tolerance=1e-6)
    >>> end = adiabatic_populations(ds).isel(epsilon=-1)
    >>> end.population.round(4).values.tolist(), round(end.residual_energy.item(), 3)
    ([0.9996, 0.0004], 0.003)
    """
    _check(ds)
    ds = ds.drop_vars([name for name in ds.coords if ds[name].ndim == 0 and is_inner(ds, name)])  # as of sel(spin=1)
    like = ds["rho"].isel(row=0, col=0, drop=True).compute()
    arrays = _level_arrays(ds, like)
    level = unused_name("level", like.coords)
    numbers = xr.Variable(level, np.arange(ds.sizes["row"]), {"long_name": "level", "units": "1", "role": ENTRY})

    def labelled(values: np.ndarray, *dims: str) -> xr.DataArray:
        dims = (level,) * (values.ndim - 1 - len(dims)) + dims
        return xr.DataArray(values.reshape((*like.shape, *values.shape[1:])), dims=(*like.dims, *dims))

    result: dict = {}
    for name in filter(arrays.__contains__, LABELS):
        systematic = labelled(arrays[f"{name}_systematic"])
        largest = systematic.max([dim for dim in systematic.dims if dim not in ds["rho_systematic"].dims])
        result |= with_all_errors(
            unused_name(name, like.coords), labelled(arrays[name], "replica"), largest, *LABELS[name]
        )
    degeneracy = labelled(arrays["degeneracy"]).assign_attrs(long_name="degeneracy", units="1")
    result[unused_name("degeneracy", like.coords)] = degeneracy
    return with_verdicts(ds, result).assign_coords({**like.coords.variables, level: numbers})
