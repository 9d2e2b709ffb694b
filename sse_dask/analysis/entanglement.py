"""Nonlinear functions of ρ.

A sampled ρ can have slightly negative eigenvalues, which are set to 0. Near a pure state these functions have
infinite slope, so noise biases them by more than it scatters them. ``X_bias`` gauges that: it is the change from
mixing in as much white noise as ρ's own errors amount to.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy.special import entr

from sse_dask.analysis.errors import trusted_replicas, with_error
from sse_dask.errors import InputError

_SPIN_FLIP = np.fliplr(np.diag([-1, 1, 1, -1]))  # σy ⊗ σy


def _derived(ds: xr.Dataset, name: str, function: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> xr.Dataset:
    """``function`` takes the eigenvalues and eigenvectors of ρ."""

    def apply(rho: np.ndarray) -> np.ndarray:
        known = np.isfinite(rho).all((-1, -2))
        # eigh refuses NaN, so the identity stands in for each unknown ρ, and its result is dropped.
        finite = np.where(known[..., None, None], rho, np.eye(rho.shape[-1]))
        weights, vectors = np.linalg.eigh(finite)
        weights = np.maximum(weights, 0)
        weights = weights / weights.sum(-1, keepdims=True)
        return np.where(known, function(weights, vectors), np.nan)

    def of(rho: xr.DataArray) -> xr.DataArray:
        return xr.apply_ufunc(apply, rho, input_core_dims=[["row", "col"]])

    if "rho" not in ds:
        raise InputError(f"{name} needs rho, which is stored for up to four spins.")
    ds = ds.compute()
    rho = trusted_replicas(ds, "rho")
    size = ds.sizes["row"]
    noise = np.sqrt((ds["rho_stderr"] ** 2).sum(["row", "col"])) + ds["rho_systematic"]
    result = with_error(name, of(rho))
    mixed = rho.isel(replica=0) + noise * xr.DataArray(np.eye(size), dims=["row", "col"]) / size
    bias = abs(of(mixed) - result[name]).assign_attrs(long_name=f"possible bias of {name}")
    return xr.Dataset(result | {f"{name}_bias": bias})


def purity(ds: xr.Dataset) -> xr.Dataset:
    """tr ρ² at each output, as ``purity`` and ``purity_stderr``. ``purity_bias`` gauges the shift due to noise."""
    return _derived(ds, "purity", lambda weights, _: (weights**2).sum(-1))


def entropy(ds: xr.Dataset) -> xr.Dataset:
    """−tr ρ ln ρ in nats, as ``entropy`` and ``entropy_stderr``. ``entropy_bias`` gauges the shift due to noise."""
    return _derived(ds, "entropy", lambda weights, _: entr(weights).sum(-1))


def concurrence(ds: xr.Dataset) -> xr.Dataset:
    """Wootters' concurrence of two spins: 0 for a separable state and 1 for a Bell state.

    Returns ``concurrence`` and ``concurrence_stderr``. ``concurrence_bias`` gauges the shift due to noise.
    """

    def wootters(weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        # With ρ = root · root†, these singular values are Wootters' λ in falling order, and C = λ1 − λ2 − λ3 − λ4.
        root = vectors * np.sqrt(weights)[..., None, :]
        values = np.linalg.svd(np.swapaxes(root, -1, -2) @ _SPIN_FLIP @ root, compute_uv=False)
        return np.maximum(values[..., 0] - values[..., 1:].sum(-1), 0)

    if ds.sizes.get("row") != 4:
        raise InputError("concurrence needs the 4 × 4 rho of two spins.")
    return _derived(ds, "concurrence", wootters)
