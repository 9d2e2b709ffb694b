"""Control over when a worker process returns its freed memory to the operating system."""

import ctypes
import gc
import sys

# Dask tells glibc to hand every freed array of 128 kB or more back to the system. The histories make thousands of
# those a second, and would fault each in anew. These are the limits up to which glibc adapts when it is left alone.
WORKER_ENVIRONMENT = {"MALLOC_MMAP_THRESHOLD_": 2**25, "MALLOC_TRIM_THRESHOLD_": 2**26}


def return_free_memory() -> None:
    """Hand the memory that this process has freed back to the system. Until then, Dask counts it as in use."""
    gc.collect()
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):  # only glibc has it
        libc.malloc_trim(0)
