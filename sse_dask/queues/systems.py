"""The queue systems that a cluster file can name. To add one, subclass ``QueueSystem`` and list it here."""

from sse_dask.queues.base import QueueSystem
from sse_dask.queues.lsf import LSF
from sse_dask.queues.pbs import PBS
from sse_dask.queues.sge import SGE
from sse_dask.queues.slurm import Slurm

SYSTEMS: dict[str, type[QueueSystem]] = {
    "slurm": Slurm,
    "pbs": PBS,
    "sge": SGE,
    "lsf": LSF,
}
