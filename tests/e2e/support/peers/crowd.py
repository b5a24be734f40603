"""Sends one TWAMP request from each of many ports and two addresses, and waits for each reply."""
import socket
import struct
import sys

WINDOW = 100

dst, ports, *sources = sys.argv[1:]
for src in sources:
    with socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_UDP) as sock:
        sock.bind((src, 0))
        sock.settimeout(30)
        for first in range(10000, 10000 + int(ports), WINDOW):
            for port in range(first, first + WINDOW):
                sock.sendto(struct.pack("!4H", port, 862, 8 + 44, 0) + bytes(44), (dst, 0))
            for _ in range(WINDOW):
                sock.recv(2000)
