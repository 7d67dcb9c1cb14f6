"""Hosts on one machine: network namespaces on a bridge, whose links can be delayed or cut.

All is built inside a sandbox of namespaces with no way out, and the kernel removes it, with every
process in it, when its first process ends.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

_TOOLS = "ip", "unshare", "nft", "vde_switch", "wirefilter"
_FOLDER = "L1DIST_SANDBOX"
CALLER = "caller"
"""The host on which this process is."""


def enter_sandbox():
    """Run this program again inside the sandbox, and exit. There, return a scratch folder."""
    if _FOLDER in os.environ and os.getpid() == 1:
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
        return Path(os.environ[_FOLDER])
    if missing := [tool for tool in _TOOLS if shutil.which(tool) is None]:
        sys.exit(
            f"{missing[0]} is missing; on Debian: "
            "apt-get install iproute2 nftables vde-switch vde-wirefilter"
        )
    if os.geteuid() != 0:
        sys.exit("network namespaces need root")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    unshare = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
    with tempfile.TemporaryDirectory() as folder:
        command, environment = [*unshare, sys.executable, *sys.argv], os.environ | {_FOLDER: folder}
        sys.exit(subprocess.run(command, env=environment, check=False).returncode)


def _run(line, **options):
    return subprocess.run(line.split(), check=True, stdout=subprocess.PIPE, text=True, **options)


class Network:
    def __init__(self, folder, hosts):
        if os.getpid() != 1:
            raise RuntimeError("a Network is built only inside the sandbox")
        self.addresses = {host: f"10.77.0.{k}" for k, host in enumerate([CALLER, *hosts], 1)}
        self.logs, self.home = folder / "logs", folder / "home"
        self.processes = {}
        _run("mount -t tmpfs none /run")  # where `ip` keeps the names of namespaces
        _run(f"mount -t tmpfs none {folder}")
        self.logs.mkdir()
        self.home.mkdir()
        _run("ip link add switch up type bridge")
        for host, address in self.addresses.items():
            if host != CALLER:
                _run(f"ip netns add {host}")
            inside = "" if host == CALLER else f"netns {host}"
            _run(f"ip link add v-{host} type veth peer name eth0 {inside}")
            _run(f"ip link set v-{host} master switch up")
            self._on(host, f"ip address add {address}/24 dev eth0")
            self._on(host, "ip link set eth0 up")
            self._on(host, "ip link set lo up")
        # Or the caller's namespace, which holds the bridge too, would answer past its own link.
        Path("/proc/sys/net/ipv4/conf/all/arp_ignore").write_text("1")

    def _on(self, host, line, **options):
        return _run(line if host == CALLER else f"ip netns exec {host} {line}", **options).stdout

    def start(self, host, *command):
        """Start a program on `host`, in an empty folder that no other host sees."""
        own_files = 'mount -t tmpfs none "$0" && cd "$0" && TMPDIR="$0" exec "$@"'
        self._spawn(host, ["ip", "netns", "exec", host, "sh", "-c", own_files, self.home, *command])

    def _spawn(self, name, command):
        with open(self.logs / name, "w") as log:
            self.processes[name] = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=log, stderr=log
            )

    def wait_until(self, condition, seconds=300):
        deadline = time.monotonic() + seconds
        while not condition():
            for name, process in self.processes.items():
                if process.poll() is not None:
                    sys.exit(f"{name} has ended:\n{(self.logs / name).read_text()[-3000:]}")
            if time.monotonic() > deadline:
                sys.exit(f"the network did not come up in {seconds} s")
            time.sleep(0.1)

    def delay(self, milliseconds):
        """From now on, a packet from any host to another takes this long, half on each link.

        The links pass through vde's wirefilter, which unlike netem needs nothing of the kernel.
        """
        for host in self.addresses:
            _run(f"ip link add b-{host} up type bridge")
            for tap, bridge in (f"n-{host}", f"b-{host}"), (f"f-{host}", "switch"):
                _run(f"ip tuntap add {tap} mode tap")
                _run(f"ip link set {tap} master {bridge} up")
            hub = self.logs / f"{host}.hub"
            self._spawn(f"hub-{host}", ["vde_switch", "--hub", "--tap", f"n-{host}", "--sock", hub])
            self.wait_until((hub / "ctl").exists)
            wire = ["wirefilter", "-v", f"{hub}:tap://f-{host}", "-d", f"{milliseconds / 2:g}"]
            self._spawn(f"wire-{host}", wire)
            _run(f"ip link set v-{host} master b-{host}")

    @contextmanager
    def cut_off(self, hosts):
        """`hosts` lose every packet, and are told nothing."""
        rules = """
            add table inet cut
            add chain inet cut entering { type filter hook input priority -1; }
            add chain inet cut leaving { type filter hook output priority -1; }
            add rule inet cut entering iifname "eth0" drop
            add rule inet cut leaving oifname "eth0" drop
        """
        for host in hosts:
            self._on(host, "nft -f -", input=rules)
        try:
            yield
        finally:
            for host in hosts:
                self._on(host, "nft delete table inet cut")

    def meter(self, host, peers):
        """A function for the bytes so far, with headers, from `host` to `peers` and back."""
        others = ", ".join(self.addresses[peer] for peer in peers)
        rules = f"""
            add table ip traffic
            add chain ip traffic leaving {{ type filter hook output priority 0; }}
            add chain ip traffic entering {{ type filter hook input priority 0; }}
            add rule ip traffic leaving ip daddr {{ {others} }} counter
            add rule ip traffic entering ip saddr {{ {others} }} counter
        """
        self._on(host, "nft -f -", input=rules)

        def read():
            listing = json.loads(self._on(host, "nft --json list table ip traffic"))["nftables"]
            rules = [each["rule"] for each in listing if "rule" in each]
            counted = {rule["chain"]: rule["expr"][-1]["counter"]["bytes"] for rule in rules}
            return counted["leaving"], counted["entering"]

        return read
