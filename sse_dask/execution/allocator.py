"""How a worker process should keep the memory that it frees."""

# Dask tells glibc to hand every freed array of 128 kB or more back to the system. The histories make thousands of
# those a second, and would fault each in anew. These are the limits up to which glibc adapts when it is left alone.
WORKER_ENVIRONMENT = {"MALLOC_MMAP_THRESHOLD_": 2**25, "MALLOC_TRIM_THRESHOLD_": 2**26}
