"""Passes UDP from interface m0 to m1 as IPv6, as a NAT64 would the other way. Before each packet
come a stranger's with another send time, and an earlier run's of the same ports and number. While
the file that it is given exists, only those two come."""
import pathlib
import socket
import struct
import sys

PREFIX = socket.inet_pton(socket.AF_INET6, "2001:2:0:64::")[:12]


def as_ipv6(frame, payload):
    addresses = PREFIX + frame[26:30] + PREFIX + frame[30:34]
    udp = frame[34:40] + bytes(2) + payload
    summed = addresses + struct.pack("!HH", 17, len(udp)) + udp + bytes(len(udp) % 2)
    checksum = 0xffff - int.from_bytes(summed, "big") % 0xffff
    return (frame[:12] + struct.pack("!HIHBB", 0x86dd, 6 << 28, len(udp), 17, 63) + addresses
            + udp[:6] + struct.pack("!H", checksum) + payload)


inlet, outlet = (socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3)) for _ in "io")
inlet.setsockopt(socket.SOL_SOCKET, 33, 1 << 24)  # SO_RCVBUFFORCE
inlet.bind(("m0", 0))
outlet.bind(("m1", 0))
dropped = pathlib.Path(sys.argv[1])
earlier = {}
print("ready", file=sys.stderr, flush=True)
while True:
    arrival = inlet.recv(65535)
    if arrival[12:14] != b"\x08\x00" or arrival[23] != 17:
        continue
    data = arrival[42:34 + int.from_bytes(arrival[38:40], "big")]
    key = arrival[34:38], data[:4]
    outlet.send(as_ipv6(arrival, data[:10] + bytes([data[10] ^ 1]) + data[11:]))
    if key in earlier:
        outlet.send(earlier[key])
    earlier[key] = as_ipv6(arrival, data)
    if not dropped.exists():
        outlet.send(earlier[key])
