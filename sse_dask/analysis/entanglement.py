"""Purity, entropy and concurrence, which are nonlinear functions of the density matrix ρ.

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
    """Return a function of ρ as the variable ``name``, with its standard error and its possible bias.

    ``function`` takes the eigenvalues and the eigenvectors of ρ.
    """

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
    """Return the purity tr ρ² of the spins at each output.

    Parameters
    ----------
    ds : xarray.Dataset
        A result that holds ``rho``, or a selection of its points and times.

    Returns
    -------
    xarray.Dataset
        These variables, which are NaN where the result is not trusted:

        - ``purity``: tr ρ², which is 1 for a pure state.
        - ``purity_stderr``: its jackknife standard error.
        - ``purity_bias``: an estimate of how far the errors of ρ may have shifted it.

    Raises
    ------
    InputError
        If ``ds`` has no ``rho``, which is stored for up to four spins.

    Notes
    -----
    Negative eigenvalues of a sampled ρ are set to 0, and its trace is restored to 1. The bias is the change from mixing
    in as much white noise as the errors of ρ amount to.

    Examples
    --------
    Without a bath, a pure state stays pure.

    >>> import sse_dask as sse
    >>> ds = sse.simulate(sse.Spin(), sse.OhmicBath(0, 10), [0, 1, 2], tolerance=1e-4, seed=1)
    >>> purity(ds).purity.round(2).values.tolist()
    [1.0, 1.0, 1.0]
    """
    return _derived(ds, "purity", lambda weights, _: (weights**2).sum(-1))


def entropy(ds: xr.Dataset) -> xr.Dataset:
    """Return the von Neumann entropy of the spins at each output.

    Parameters
    ----------
    ds : xarray.Dataset
        A result that holds ``rho``, or a selection of its points and times.

    Returns
    -------
    xarray.Dataset
        These variables, which are NaN where the result is not trusted:

        - ``entropy``: the entropy in nats.
        - ``entropy_stderr``: its jackknife standard error.
        - ``entropy_bias``: an estimate of how far the errors of ρ may have shifted it.

    Raises
    ------
    InputError
        If ``ds`` has no ``rho``, which is stored for up to four spins.

    Notes
    -----
    The entropy is −tr ρ ln ρ. Its slope is infinite at a pure state, so near one the bias can exceed the standard
    error. See :func:`purity` for how the bias is estimated.

    Examples
    --------
    A fully mixed spin has the entropy ln 2.

    >>> import sse_dask as sse
    >>> ds = sse.simulate(sse.Spin(initial=np.eye(2) / 2), sse.OhmicBath(0, 10), [0, 1], tolerance=1e-4, seed=1)
    >>> entropy(ds).entropy.round(2).values.tolist()
    [0.69, 0.69]
    """
    return _derived(ds, "entropy", lambda weights, _: entr(weights).sum(-1))


def concurrence(ds: xr.Dataset) -> xr.Dataset:
    """Return Wootters' concurrence of two spins at each output.

    Parameters
    ----------
    ds : xarray.Dataset
        A result that holds the 4 × 4 ``rho`` of two spins, or a selection of its points and times.

    Returns
    -------
    xarray.Dataset
        These variables, which are NaN where the result is not trusted:

        - ``concurrence``: 0 for a separable state, and 1 for a Bell state.
        - ``concurrence_stderr``: its jackknife standard error.
        - ``concurrence_bias``: an estimate of how far the errors of ρ may have shifted it.

    Raises
    ------
    InputError
        If ``ds`` has no 4 × 4 ``rho``.

    Notes
    -----
    C = max(0, λ1 − λ2 − λ3 − λ4), where the λ are the square roots of the eigenvalues of ρ (σy ⊗ σy) ρ* (σy ⊗ σy) in
    falling order. See :func:`purity` for how the bias is estimated.

    Examples
    --------
    T0 is a Bell state, and uncoupled spins keep its entanglement.

    >>> import sse_dask as sse
    >>> ds = sse.simulate(sse.Dimer(initial="T0"), sse.OhmicBath(0, 10), [0, 1], tolerance=1e-4, seed=1)
    >>> concurrence(ds).concurrence.round(2).values.tolist()
    [1.0, 1.0]
    """

    def wootters(weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        # With ρ = root · root†, these singular values are Wootters' λ in falling order, and C = λ1 − λ2 − λ3 − λ4.
        root = vectors * np.sqrt(weights)[..., None, :]
        values = np.linalg.svd(np.swapaxes(root, -1, -2) @ _SPIN_FLIP @ root, compute_uv=False)
        return np.maximum(values[..., 0] - values[..., 1:].sum(-1), 0)

    if ds.sizes.get("row") != 4:
        raise InputError("concurrence needs the 4 × 4 rho of two spins.")
    return _derived(ds, "concurrence", wootters)
