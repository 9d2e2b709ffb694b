"""The exceptions and the warning that users meet."""


class InputError(ValueError):
    """The request is wrong. Nothing was changed."""


class StoreError(RuntimeError):
    """A store could not be read or written."""


class ClusterError(RuntimeError):
    """The workers cannot be reached or cannot do the work."""


class ResultWarning(UserWarning):
    """A result holds points that are neither ``converged`` nor ``complete``."""
