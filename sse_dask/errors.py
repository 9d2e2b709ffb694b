"""The exceptions and the warning that users meet."""


class InputError(ValueError):
    """An argument, a run file or another input is invalid. Nothing was changed.

    The message names the input and says what it must be.

    Examples
    --------
    >>> import sse_dask as sse
    >>> try:
    ...     sse.OhmicBath(alpha=-0.1, omega_c=10)
    ... except sse.InputError as error:
    ...     print("bath.alpha" in str(error))
    True
    """


class StoreError(RuntimeError):
    """A store, the folder in which a run saves its progress and results, could not be read or written.

    Typical causes are a damaged file, a full disk and missing permissions. The message names the path.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import sse_dask as sse
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "notes.txt").write_text("This folder is in use.")
    ...     try:
    ...         sse.workflows.critical_coupling(sse.Spin(), sse.OhmicBath([0.5, 2], 10), store=folder)
    ...     except sse.StoreError as error:
    ...         print("holds other files" in str(error))
    True
    """


class ClusterError(RuntimeError):
    """The Dask workers cannot be reached or cannot do the work.

    Typical causes are a lost connection to the scheduler, jobs that the queue rejects or never starts, workers that run
    out of memory, and workers with another version of sse-dask. A run with a store resumes when it is repeated.

    Examples
    --------
    This needs a queue system, and waits for it.

    >>> import sse_dask as sse
    >>> try:  # doctest: +SKIP
    ...     ds = sse.run("run.toml", store="run.zarr", cluster="cluster.toml")
    ... except sse.ClusterError as error:
    ...     print(error)
    """


class ResultWarning(UserWarning):
    """A result holds points whose status is neither ``converged`` nor ``complete``.

    The result is still returned. Its variables ``status`` and ``advice`` say what went wrong at each point.

    Examples
    --------
    Here the cap on the realizations is too low for the tolerance.

    >>> import warnings
    >>> import sse_dask as sse
    >>> bath = sse.OhmicBath(0.05, 5)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     ds = sse.simulate(sse.Spin(), bath, [0, 1], tolerance=1e-4, realizations=1000, seed=1, method="fields")
    >>> sse.ResultWarning in [warning.category for warning in caught]
    True
    """
