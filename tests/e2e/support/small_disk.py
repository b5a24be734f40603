"""A disk that a test can fill: a tmpfs in a mount namespace of its own."""
import contextlib
import os
import pathlib

import pytest

from harness import HERE, need


class SmallDisk:
    """A program that starts with `wrapper` sees it at `path`, and the test at `seen`."""

    def __init__(self, lab, path, size="4m"):
        need("unshare", "nsenter")
        if os.geteuid() != 0 or HERE.run("unshare --mount true", status=None).returncode:
            pytest.skip("mounting a small disk needs root")
        path.mkdir()
        script = f'mount -t tmpfs -o size={size} ippm "$0" && echo mounted >&2 && exec sleep 600'
        holder = lab.start(HERE, "unshare --mount sh -c", [script], path, ready="mounted").child.pid
        self.path = path
        self.seen = pathlib.Path(f"/proc/{holder}/root{path}")
        self.wrapper = [f"nsenter --target {holder} --mount"]

    def fill(self, leaving=0):
        with open(self.seen / "filler", "ab", buffering=0) as filler:
            with contextlib.suppress(OSError):
                while filler.write(bytes(4096)):
                    pass
            filler.truncate(max(0, filler.tell() - leaving))

    def empty(self):
        (self.seen / "filler").unlink(missing_ok=True)
