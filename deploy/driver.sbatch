#!/usr/bin/env bash
# Runs the driver itself as a Slurm job, for sites that allow no long process on a login node:
#
#     sbatch deploy/driver.sbatch RUN.toml -o OUT.zarr --cluster deploy/slurm.toml
#
# The arguments are those of `sse-dask run`, which must be on the PATH. Shortly before its time is up, the driver
# saves and requeues itself. The requeued job runs the same command, which resumes. So leave out --overwrite.
#SBATCH --job-name=sse-dask-driver
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
set -u

# The workers' jobs must not inherit this job's limits.
job=$SLURM_JOB_ID
unset "${!SLURM_MEM_@}" "${!SLURM_CPU@}"

sse-dask run "$@" &
driver=$!
expiring=no
trap 'expiring=yes; kill -TERM "$driver"' USR1

# A signal ends `wait` early, so wait until the driver has really gone.
while wait "$driver"; status=$?; kill -0 "$driver" 2>/dev/null; do :; done

if [ "$expiring" = yes ] && [ "$status" -ge 128 ]; then
    exec scontrol requeue "$job"
fi
exit "$status"
