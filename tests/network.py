"""Hosts in private network namespaces. They are joined by veth, and no route leads anywhere else.

A namespace has no name, and lasts only as long as a process is in it. So a test that is killed leaves none behind.
"""

import os
import shutil
import signal
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tests.helpers import wait_for

SUBNET = "192.0.2"  # reserved for documentation, so that no real host has such an address
INTERFACE = "cluster0"  # of every host


def why_no_namespaces():
    """None if they can be made here."""
    missing = [tool for tool in ("ip", "ss", "unshare", "nsenter") if not shutil.which(tool)]
    if missing:
        return f"{missing[0]} is not on the PATH: apt-get install iproute2 util-linux"
    links = "ip link add name near type veth peer name far && ip link add name switch type bridge"
    trial = subprocess.run(["unshare", "--net", "sh", "-c", links], capture_output=True, text=True)
    return f"network namespaces need root, veth and bridges: {trial.stderr.strip()}" if trial.returncode else None


def _namespace_of(pid):
    with suppress(OSError):  # the process has ended
        return os.readlink(f"/proc/{pid}/ns/net")


class Host:
    def __init__(self, pid, number):
        self.pid, self.address = pid, f"{SUBNET}.{number}"
        self.enter = ["nsenter", f"--net=/proc/{pid}/ns/net"]  # goes before a command
        self.namespace = _namespace_of(pid)
        assert self.namespace not in (None, _namespace_of(os.getpid()))

    def output_of(self, command):
        return subprocess.run([*self.enter, *command.split()], check=True, capture_output=True, text=True).stdout

    def ip(self, arguments):
        return self.output_of(f"ip {arguments}")

    def listening_addresses(self):
        lines = self.output_of("ss --listening --tcp --numeric --no-header").splitlines()
        return {line.split()[3].rpartition(":")[0] for line in lines}

    def processes(self):
        pids = [int(path.name) for path in Path("/proc").glob("[0-9]*")]
        return [pid for pid in pids if _namespace_of(pid) == self.namespace]

    def unplug(self):
        """Its peers get no word of this, as when a cable is pulled."""
        self.ip(f"link set {INTERFACE} down")

    def kill_all(self):
        """Whether there was nothing left to kill."""
        pids = self.processes()
        for pid in pids:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        return not pids


@contextmanager
def _host(number):
    command = ["unshare", "--net", "sh", "-c", "echo ready; exec cat"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as keeper:
        assert keeper.stdout.readline() == "ready\n"
        host = Host(keeper.pid, number)
        try:
            yield host
        finally:
            wait_for(host.kill_all)


@contextmanager
def private_network(count):
    """So many hosts, which all reach one another through a bridge in the first."""
    with ExitStack() as stack:
        hosts = [stack.enter_context(_host(number)) for number in range(1, count + 1)]
        first = hosts[0]
        # Without an address of its own, a bridge borrows that of a port, and changes it as ports come and go.
        first.ip(f"link add name {INTERFACE} address 02:00:00:00:00:01 type bridge")
        for port, host in enumerate(hosts[1:]):
            first.ip(f"link add name port{port} type veth peer name {INTERFACE} netns {host.pid}")
            first.ip(f"link set port{port} master {INTERFACE} up")
        for host in hosts:
            host.ip(f"address add {host.address}/24 dev {INTERFACE}")
            host.ip(f"link set {INTERFACE} up")
            host.ip("link set lo up")
        yield hosts
