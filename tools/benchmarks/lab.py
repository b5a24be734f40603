"""Network namespaces and background processes that last for one `with` block."""
import contextlib
import os
import pathlib
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence

from .common import Failed, Unavailable, need, output


def wait_until(condition: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + 60
    while not condition():
        if time.monotonic() > deadline:
            raise Failed(f"gave up waiting for {what}")
        time.sleep(0.05)


class Host:
    def __init__(self, name: str) -> None:
        self.name = name

    def command(self, *words: object) -> list[str]:
        return ["ip", "netns", "exec", self.name, *map(str, words)]

    def run(self, line: str) -> str:
        return output(self.command(*line.split()))


class Lab(contextlib.ExitStack):
    def __init__(self) -> None:
        super().__init__()
        need("ip", "sysctl")
        if os.geteuid() != 0:
            raise Unavailable("making network namespaces needs root")
        self.folder = pathlib.Path(self.enter_context(tempfile.TemporaryDirectory()))

    def host(self, label: str) -> Host:
        """A namespace without IPv6, so that it sends nothing unasked."""
        host = Host(f"ippm-{self.folder.name}-{label}")
        output(["ip", "netns", "add", host.name])
        self.callback(output, ["ip", "netns", "delete", host.name])
        host.run("sysctl -eqw net.ipv6.conf.default.disable_ipv6=1")
        host.run("ip link set lo up")
        return host

    def cable(self, a: Host, a_name: str, b: Host, b_name: str) -> None:
        a.run(f"ip link add {a_name} up type veth peer name {b_name} netns {b.name}")
        b.run(f"ip link set {b_name} up")
        wait_until(lambda: "state UP" in a.run(f"ip link show {a_name}"), a_name)

    def start(self, command: Sequence[str], ready: str = "") -> "subprocess.Popen[bytes]":
        """Returns once the process has printed `ready`. Its standard input stays open."""
        log = self.enter_context(tempfile.NamedTemporaryFile())
        path = pathlib.Path(log.name)
        child = self.enter_context(
            subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log))
        self.callback(child.terminate)
        wait_until(lambda: ready in path.read_text() or child.poll() is not None, ready)
        if child.poll() is not None:
            raise Failed(f"{' '.join(command)}: exit status {child.returncode}\n{path.read_text()}")
        return child
