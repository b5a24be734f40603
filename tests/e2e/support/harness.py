"""Runs the built program, and builds test hosts out of network namespaces."""
import itertools
import json
import os
import pathlib
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import time

import pytest

ROOT = pathlib.Path(__file__).resolve().parents[3]
PROGRAM = os.environ.get("IPPMETER", str(ROOT / "build/app/ippmeter"))
PYTHON = sys.executable
os.environ["IPPMETER_PTP_SOCKET"] = ""  # tests leave this host's own ptp4l alone
os.environ["RES_OPTIONS"] = "attempts:0"  # nor does a mistyped name reach its name server
_serial = itertools.count()


def need(*programs):
    for program in programs:
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")


def words(arguments):
    """Splits each string at its spaces; paths and numbers stay whole, and a list goes as it is."""
    out = []
    for argument in arguments:
        if isinstance(argument, str):
            out += argument.split()
        else:
            out += argument if isinstance(argument, list) else [str(argument)]
    return out


def execute(command, status=0, timeout=120, **options):
    """Runs a command to its end, and checks its exit status unless that is None."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert status in (None, done.returncode), f"{command}: exit {done.returncode}\n{done.stderr}"
    return done


class Host:
    """Where commands run: a network namespace, or this one."""

    def __init__(self, name=None):
        self.name = name
        self.prefix = ["ip", "netns", "exec", name] if name else []

    def run(self, *command, **options):
        return execute(self.prefix + words(command), **options)

    def ippmeter(self, *arguments, **options):
        return self.run([PROGRAM], *arguments, **options)

    def result(self, *arguments, **options):
        return json.loads(self.ippmeter(*arguments, "--json", **options).stdout)


HERE = Host()
ippmeter = HERE.ippmeter
result = HERE.result


def capped(*arguments, status=2, **options):
    """Runs the program with 20 s of processor time and 256 MiB of memory."""
    sanitized = b"__asan_init" in pathlib.Path(PROGRAM).read_bytes()
    if sanitized:
        # AddressSanitizer reserves terabytes and holds freed memory back, so it keeps the cap.
        options["env"] = os.environ | {
            "ASAN_OPTIONS": "hard_rss_limit_mb=512:max_allocation_size_mb=256:quarantine_size_mb=8"}

    def cap():
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
        if not sanitized:
            resource.setrlimit(resource.RLIMIT_DATA, (256 << 20, 256 << 20))

    return ippmeter(*arguments, status=status, preexec_fn=cap, **options)


def wait_until(condition, what, timeout=120):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)


class Process:
    """A background process whose output is kept in files, so that it never blocks on a pipe."""

    def __init__(self, command):
        self._folder = tempfile.TemporaryDirectory()
        self._out, self._err = (pathlib.Path(self._folder.name, n) for n in ("out", "err"))
        with self._out.open("w") as out, self._err.open("w") as err:
            self.child = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=out, stderr=err)

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def stderr(self):
        return self._err.read_text()

    def wait_for(self, text):
        wait_until(lambda: text in self.stderr or self.child.poll() is not None, text)
        assert text in self.stderr, self.stderr

    def wait(self):
        return self.child.wait(timeout=120)

    def stop(self, how=signal.SIGINT):
        self.child.send_signal(how)
        return self.wait()

    def close(self):
        self.child.kill()
        self.child.wait()
        self._folder.cleanup()


class Lab:
    def __init__(self):
        self._hosts = []
        self._processes = []
        self._sockets = []

    def host(self):
        need("ip")
        name = f"ippm{os.getpid()}-{next(_serial)}"
        if os.geteuid() != 0 or execute(["ip", "netns", "add", name], status=None).returncode:
            pytest.skip("making network namespaces needs root")
        host = Host(name)
        self._hosts.append(host)
        host.run("ip link set lo up")
        return host

    def cable(self, a, a_name, b, b_name, mtu=1500):
        a.run(f"ip link add {a_name} mtu {mtu} type veth peer name {b_name} mtu {mtu}",
              f"netns {b.name}")
        ends = ((a, a_name), (b, b_name))
        for host, name in ends:
            host.run(f"sysctl -qw net.ipv6.conf.{name}.accept_dad=0")
            host.run(f"ip link set {name} up")
        for host, name in ends:
            wait_until(lambda: "state UP" in host.run(f"ip link show {name}").stdout, name)

    def pair(self, mtu=1500):
        """Two hosts: a0 has 198.18.0.1 and 2001:2::1, and b0 has .2 and ::2."""
        a, b = self.host(), self.host()
        self.cable(a, "a0", b, "b0", mtu)
        for host, name, number in ((a, "a0", 1), (b, "b0", 2)):
            host.run(f"ip address add 198.18.0.{number}/24 dev {name}")
            host.run(f"ip address add 2001:2::{number}/64 dev {name} nodad")
        return a, b

    def start(self, host, *command, ready=None):
        process = Process(host.prefix + words(command))
        self._processes.append(process)
        if ready:
            process.wait_for(ready)
        return process

    def closing(self, sock):
        self._sockets.append(sock)
        return sock

    def close(self):
        for sock in self._sockets:
            sock.close()
        for process in self._processes:
            process.close()
        for host in self._hosts:
            execute(["ip", "netns", "delete", host.name], status=None)
