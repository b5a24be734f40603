"""Passes test packets from interface m0 to m1, and treats them as a case of test_path.py says."""
import os
import socket
import sys

from scapy.contrib.mpls import MPLS
from scapy.layers.inet import IP, UDP, fragment
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import ARP, Dot1AD, Dot1Q, Ether
from scapy.packet import Raw

MPLS_TYPE = 0x8847
kept = {}


def network(frame):
    return frame[IP] if IP in frame else frame[IPv6]


def under(frame, *layers):
    out = Ether(src=frame.src, dst=frame.dst)
    for layer in layers:
        out /= layer
    return out / network(frame)


def rewrite(frame, number):
    if IP in frame:
        frame[IP].id, frame[IP].tos, frame[IP].ttl = number * 7, 10 << 2 | 3, 200
        del frame[IP].chksum
    else:
        frame[IPv6].fl, frame[IPv6].tc, frame[IPv6].hlim = number * 7, 10 << 2 | 3, 200
    return [frame]


def retag(frame, number):
    stacks = [(), (Dot1Q(vlan=7),), (Dot1AD(vlan=7), Dot1Q(vlan=8)), (MPLS(label=16, s=1),),
              (Dot1Q(vlan=7, type=MPLS_TYPE), MPLS(label=16, s=0), MPLS(label=17, s=1))]
    return [under(frame, *stacks[number % len(stacks)])]


def pad(frame, number):
    return [bytes(frame) + os.urandom(number % 23)]


def foreign(frame, number):
    other = frame.copy()
    other[UDP].sport ^= 1
    payload = bytes(frame[UDP].payload)  # as a stranger would send it: 60 ns later
    other[UDP].payload = Raw(payload[:10] + bytes([payload[10] ^ 1]) + payload[11:])
    del other[UDP].chksum
    invented = frame.copy()
    invented[UDP].payload = Raw((10**6 + number).to_bytes(4, "big") + bytes(frame[UDP].payload)[4:])
    del invented[UDP].chksum
    head = Ether(src=frame.src, dst=frame.dst)
    return [head / ARP(psrc="192.0.2.1", pdst="192.0.2.2", hwsrc=frame.src),
            Ether(src=frame.src, dst=frame.dst, type=0x88cc) / Raw(bytes(46)),
            bytes(head)[:12] + b"\x08\x00" + os.urandom(60), other, invented, frame]


def damage(frame, number):
    data = bytes(frame)
    return [data[:-1] + bytes([data[-1] ^ 1]) if number in (3, 4, 30) else data]


def split(frame, number):
    return fragment(frame, 48) if number in (3, 4) else [frame]


def edges(frame, number):
    return [] if number in (0, 49) else [frame]


def hidden_drop(frame, number):
    kept[number] = frame
    return [] if number in (10, 20) else [frame, kept[5]] if number == 30 else [frame]


def across_wrap(frame, number):
    """The wrap falls between packets 24 and 25."""
    kept[number] = frame
    return [] if number in (23, 24) else [frame, kept[24]] if number == 25 else [frame]


treat = globals()[sys.argv[1]]
inlet, outlet = (socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3)) for _ in "io")
inlet.setsockopt(socket.SOL_SOCKET, 33, 1 << 24)  # SO_RCVBUFFORCE
inlet.bind(("m0", 0))
outlet.bind(("m1", 0))
print("ready", file=sys.stderr, flush=True)
count = 0
while True:
    arrival = Ether(inlet.recv(65535))
    if UDP in arrival and arrival[UDP].dport == 862:
        for departure in treat(arrival, count):
            outlet.send(bytes(departure))
        count += 1
