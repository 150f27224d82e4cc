"""Hosts on one machine: network namespaces on a bridge, with nftables for the faults."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
from collections.abc import Sequence
from contextlib import ExitStack

# RTPS gives discovery the even ports. A host's own multicast comes back to it, and does not count.
_COUNTING = """table ip traffic {
  counter topics {}
  counter discovery {}
  chain radio {
    type filter hook input priority 0
    iifname != radio accept
    fib saddr type local accept
    udp dport & 1 == 1 counter name topics
    udp dport & 1 == 0 counter name discovery
  }
}
"""


def is_possible() -> bool:
    return bool(not os.geteuid() and shutil.which("ip") and shutil.which("nft"))


class Network(ExitStack):
    """Nothing here is linked to the machine's own network. It needs root."""

    def __init__(self, hosts: int, loss: float) -> None:
        super().__init__()
        self._loss = loss
        self._names = [f"relkin{os.getpid()}-{host}" for host in range(hosts)]
        self._hub = f"relkin{os.getpid()}-hub"

    def __enter__(self) -> Network:
        with ExitStack() as undo:
            for name in (self._hub, *self._names):
                _run(f"ip netns add {name}")
                undo.callback(_run, f"ip netns delete {name}")
            _run(f"ip -n {self._hub} link add hub up type bridge mcast_snooping 0")
            for host, name in enumerate(self._names):
                link = f"link add port{host} up master hub type veth peer name radio netns {name}"
                _run(f"ip -n {self._hub} {link}")
                self._configure(host)
            self.split_off(())
            self.push(undo.pop_all())
        return self

    def on(self, host: int) -> list[str]:
        """What to put before a command, to run it on that host with the radio as its only link."""
        # The hosts share one /dev/shm, so Fast DDS must not use shared memory.
        variables = ["FASTDDS_BUILTIN_TRANSPORTS=UDPv4", "ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET"]
        # Linux shares the CPU out by session, so other work on the machine disturbs these less.
        return ["setsid", *self._inside(host), "env", "-u", "ROS_LOCALHOST_ONLY", *variables]

    def split_off(self, group: Sequence[int]) -> None:
        """Cut `group` off from the other hosts, or with an empty one heal the network."""
        for host in range(len(self._names)):
            far = [o for o in range(len(self._names)) if (o in group) != (host in group)]
            rules = [f"ip saddr {_address(other)} drop" for other in far]
            rules.append(f"iifname radio numgen random mod 1000 < {round(1000 * self._loss)} drop")
            # The priority is ahead of reassembly, so that each fragment can be lost.
            chain = "; ".join(["type filter hook prerouting priority -450", *rules])
            script = f"flush ruleset\ntable ip faults {{ chain radio {{ {chain}; }}; }}\n"
            _run(f"ip netns exec {self._names[host]} nft -f -", script + _COUNTING)

    def bytes_sent(self) -> list[int]:
        links = [json.loads(_run(f"ip -n {name} -j -s link show radio"))[0] for name in self._names]
        return [link["stats64"]["tx"]["bytes"] for link in links]

    def bytes_received(self, host: int) -> tuple[int, int]:
        """Of whole IP packets: on DDS's ports for topics, and on those for discovery."""
        listed = _run(f"ip netns exec {self._names[host]} nft -j list counters")
        counters = [each["counter"] for each in json.loads(listed)["nftables"] if "counter" in each]
        counts = {counter["name"]: counter["bytes"] for counter in counters}
        return counts["topics"], counts["discovery"]

    def _configure(self, host: int) -> None:
        # All namespaces share one ARP table of 1,024 entries. Permanent ones do not count.
        neighbours = [
            f"neighbour add {_address(other)} lladdr {_hardware(other)} dev radio nud permanent"
            for other in range(len(self._names))
        ]
        commands = [
            f"address add {_address(host)}/24 dev radio",
            f"link set radio address {_hardware(host)} up",
            "link set lo up",
            "route add 224.0.0.0/4 dev radio",
        ]
        _run(f"ip -n {self._names[host]} -batch -", "\n".join([*commands, *neighbours, ""]))

    def _inside(self, host: int) -> list[str]:
        return ["ip", "netns", "exec", self._names[host]]


def _address(host: int) -> str:
    return f"10.77.0.{host + 1}"


def _hardware(host: int) -> str:
    return f"02:00:00:00:00:{host + 1:02x}"


def _run(command: str, script: str = "") -> bytes:
    words, given = command.split(), script.encode()
    return subprocess.run(words, input=given, check=True, stdout=subprocess.PIPE).stdout
