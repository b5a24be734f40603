"""A path between two tun devices, with known delay and drops on both sides of a point.

Usage: tcp_path.py FORWARD_MIRROR REVERSE_MIRROR. What passes the point is copied to those
interfaces. With `serve` or `send ADDRESS`, it is one of the two hosts instead.
"""
import contextlib
import fcntl
import heapq
import itertools
import os
import select
import socket
import struct
import sys
import time

DELAYS = (0.010, 0.015)  # one way: from the client to the point, and from there to the server
DROPS_BEFORE = {20, 21, 75, 140}  # the client's new data segments, by their order
DROPS_AFTER = {45, 100, 101}
SIZE = 300_000
PORT = 5001
TUNSETIFF, IFF_TUN_NO_PI = 0x400454CA, 0x1001


def open_tun(name):
    tun = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(tun, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TUN_NO_PI))
    return tun


def data_seq(packet):
    """The sequence number of a TCP segment that carries data, else None."""
    protocol, tcp = (packet[9], packet[20:]) if packet[0] >> 4 == 4 else (packet[6], packet[40:])
    return tcp[4:8] if protocol == 6 and len(tcp) > tcp[12] >> 2 else None


def relay(mirror_names):
    tuns = [open_tun("client"), open_tun("server")]
    mirror = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    seen, waiting, order = set(), [], itertools.count()

    def later(delay, action, *arguments):
        heapq.heappush(waiting, (time.monotonic() + delay, next(order), action, arguments))

    def pass_point(side, packet, number):
        kind = b"\x08\x00" if packet[0] >> 4 == 4 else b"\x86\xdd"
        mirror.sendto(b"\x02" * 12 + kind + packet, (mirror_names[side], 0))
        if number not in DROPS_AFTER:
            later(DELAYS[1 - side], os.write, tuns[1 - side], packet)

    # The relay's own wait for a CPU would add to the known delay. It sleeps between packets.
    with contextlib.suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    print("ready", file=sys.stderr, flush=True)
    end = time.monotonic() + 120
    while time.monotonic() < end:
        timeout = max(waiting[0][0] - time.monotonic(), 0) if waiting else 1
        for tun in select.select(tuns, [], [], timeout)[0]:
            side, packet, number = tuns.index(tun), os.read(tun, 2048), None
            seq = data_seq(packet)
            if side == 0 and seq and seq not in seen:
                number = len(seen)
                seen.add(seq)
            if number not in DROPS_BEFORE and (packet[0] >> 4 == 4 or packet[6] == 6):
                later(DELAYS[side], pass_point, side, packet, number)
        while waiting and waiting[0][0] <= time.monotonic():
            _, _, action, arguments = heapq.heappop(waiting)
            action(*arguments)


def serve():
    listener = socket.create_server(("", PORT), family=socket.AF_INET6, dualstack_ipv6=True)
    print("ready", file=sys.stderr, flush=True)
    with listener.accept()[0] as connection:
        while connection.recv(1 << 16):
            pass


def send(address):
    with socket.create_connection((address, PORT), timeout=60) as connection:
        connection.sendall(bytes(SIZE))
        connection.shutdown(socket.SHUT_WR)
        connection.recv(1)


if __name__ == "__main__":
    if sys.argv[1] == "serve":
        serve()
    elif sys.argv[1] == "send":
        send(sys.argv[2])
    else:
        relay(sys.argv[1:])
