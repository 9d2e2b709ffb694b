"""A TLS key for one run: in memory for the driver, and in a private folder for the workers."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distributed import Security

from sse_dask.errors import InputError

CERTIFICATE_FILE = "certificate.pem"
KEY_FILE = "key.pem"


@contextmanager
def temporary_keys(parent: Path) -> Iterator[tuple[Security, Path]]:
    """Yield the driver's TLS credentials and a temporary folder in ``parent`` that holds the workers' copy."""
    if "\n" in str(parent):  # distributed would take such a path for the key itself
        raise InputError(f"cluster.shared_directory is {str(parent)!r}, but it must not hold a line break.")
    try:
        security = Security.temporary()
    except ImportError:
        raise InputError('TLS needs the extra "cluster": pip install ".[cluster]".') from None
    try:
        parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        private = tempfile.TemporaryDirectory(prefix="tls-", dir=parent, ignore_cleanup_errors=True)
        texts = security.get_tls_config_for_role("worker")
        Path(private.name, CERTIFICATE_FILE).write_text(texts["cert"])
        Path(private.name, KEY_FILE).write_text(texts["key"])
    except OSError as error:
        raise InputError(f"cluster.shared_directory is {parent}, which is not writable: {error.strerror}") from None
    with private:
        yield security, Path(private.name)
