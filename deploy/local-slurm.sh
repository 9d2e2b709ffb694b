#!/usr/bin/env bash
# Runs a command with a throwaway one-node Slurm that listens on loopback only, then removes it. Needs root, and
#     apt-get install --no-install-recommends slurmctld slurmd slurm-client munge
#
#     deploy/local-slurm.sh                     # a shell in which sbatch works
#     deploy/local-slurm.sh sse-dask run RUN.toml -o OUT.zarr --cluster deploy/slurm.toml
set -euo pipefail
PATH=$PATH:/usr/sbin

fail() { echo "local-slurm: $*" >&2; exit 1; }
[ "$(id -u)" = 0 ] || fail "run this as root"
for tool in munged slurmctld slurmd sbatch; do command -v "$tool" >/dev/null || fail "$tool is not installed"; done
host=$(hostname -s)
# Slurm binds to the address of the host's name. If that is not loopback, use a network that has nothing else.
if ! getent ahostsv4 "$host" | grep -q '^127\.' && [ -z "${LOCAL_SLURM_ISOLATED:-}" ]; then
    LOCAL_SLURM_ISOLATED=1 exec unshare --net --uts bash -c \
        'ip link set lo up && ip address add 127.0.0.2/8 dev lo && hostname localhost && exec bash "$@"' - "$0" "$@"
fi

scratch=$(mktemp -d /tmp/local-slurm.XXXXXX)
chmod 755 "$scratch"
export SLURM_CONF=$scratch/slurm.conf
daemons=()
finish() {
    timeout 10 scancel --user=root 2>/dev/null || true
    for _ in $(seq 40); do [ -z "$(timeout 5 squeue -h 2>/dev/null)" ] && break; sleep 0.25; done
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    rm -rf "$scratch"
}
trap finish EXIT

port=$((20000 + RANDOM % 10000))
mkdir "$scratch/state" "$scratch/spool"
(umask 077; head -c 1024 /dev/urandom > "$scratch/munge.key")
# The node claims at least 4 cores, so that a driver's job and its workers fit side by side.
cat > "$SLURM_CONF" <<CONF
ClusterName=local
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=$port
SlurmdPort=$((port + 1))
SlurmUser=root
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$scratch/munge.sock,cred_expire=5
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=5
MailProg=/bin/true
NodeName=$host NodeAddr=127.0.0.1 CPUs=$(( $(nproc) > 4 ? $(nproc) : 4 )) RealMemory=8000
PartitionName=debug Nodes=ALL Default=YES MaxTime=24:00:00 State=UP
CONF

setsid munged -F -f --key-file="$scratch/munge.key" --socket="$scratch/munge.sock" --pid-file="$scratch/munged.pid" \
    --seed-file="$scratch/munged.seed" >"$scratch/munged.log" 2>&1 &
daemons+=($!)
for _ in $(seq 50); do [ -S "$scratch/munge.sock" ] && break; sleep 0.1; done
for daemon in slurmctld slurmd; do
    setsid "$daemon" -D >"$scratch/$daemon.log" 2>&1 &
    daemons+=($!)
done
for attempt in $(seq 60); do
    [ "$(sinfo -h -o %T 2>/dev/null)" = idle ] && break
    [ "$attempt" -lt 60 ] || fail "Slurm did not start: $(tail -n 5 "$scratch"/*.log)"
    sleep 0.5
done

"${@:-${SHELL:-bash}}"
