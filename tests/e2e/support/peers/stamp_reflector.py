"""A STAMP reflector on a kernel socket, whose packets are laid out by scapy."""
import argparse
import contextlib
import itertools
import os
import socket
import sys
import time

from scapy.contrib.stamp import (ErrorEstimate, STAMPSessionReflectorTestUnauthenticated,
                                 STAMPSessionSenderTestUnauthenticated)

NTP_AT_1970 = 2208988800
IP_RECVTTL = 12

parser = argparse.ArgumentParser()
parser.add_argument("address")
parser.add_argument("--stateless", action="store_true")
parser.add_argument("--cut", type=int, help="send only this many bytes of each reply")
parser.add_argument("--offset", type=float, default=0, help="of its clock, in seconds")
options = parser.parse_args()

v6 = ":" in options.address
sock = socket.socket(socket.AF_INET6 if v6 else socket.AF_INET, socket.SOCK_DGRAM)
sock.setsockopt(socket.SOL_SOCKET, 33, 1 << 24)  # SO_RCVBUFFORCE
sock.setsockopt(*((socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT) if v6
                  else (socket.IPPROTO_IP, IP_RECVTTL)), 1)
sock.bind((options.address, 862))
# Scapy takes milliseconds a packet. Among processes that poll, its replies would come after Tmax.
with contextlib.suppress(PermissionError):
    os.nice(-15)
print("ready", file=sys.stderr, flush=True)


def now():
    return time.time() + options.offset + NTP_AT_1970


for number in itertools.count():
    data, notes, _, sender = sock.recvmsg(65535, 256)
    received = now()
    request = STAMPSessionSenderTestUnauthenticated(data[:14].ljust(44, b"\0"))
    reply = STAMPSessionReflectorTestUnauthenticated(
        seq=request.seq if options.stateless else number, ts=now(), ts_rx=received,
        err_estimate=ErrorEstimate(S=0, scale=22, multiplier=1), seq_sender=request.seq,
        ts_sender=request.ts, err_estimate_sender=request.err_estimate,
        ttl_sender=int.from_bytes(notes[0][2], sys.byteorder))
    sock.sendto(bytes(reply).ljust(len(data), b"\0")[:options.cut], sender)
