"""Plays a VPN: makes a tun device t0 in each of two network namespaces, and joins them."""
import contextlib
import ctypes
import fcntl
import os
import select
import struct
import sys

TUNSETIFF, IFF_TUN_WITHOUT_HEADER = 0x400454ca, 0x1001

ends = []
for name in sys.argv[1:]:
    assert ctypes.CDLL(None).setns(os.open(f"/run/netns/{name}", os.O_RDONLY), 0) == 0
    ends.append(os.open("/dev/net/tun", os.O_RDWR))
    fcntl.ioctl(ends[-1], TUNSETIFF, struct.pack("16sH22x", b"t0", IFF_TUN_WITHOUT_HEADER))
print("ready", file=sys.stderr, flush=True)
while True:
    for end in select.select(ends, [], [])[0]:
        with contextlib.suppress(OSError):  # the other end is not up yet
            os.write(ends[1 - ends.index(end)], os.read(end, 2000))
