"""A TWAMP Light reflector whose clock ticks every 10 ms, as its Error Estimate admits."""
import socket
import struct
import sys
import time

NTP_AT_1970 = 2208988800
TICK = 10**7
ERROR_ESTIMATE = bytes([0x80 | 24, 3])  # synchronized, and 3 * 2**(24 - 32) s


def now():
    seconds, nanoseconds = divmod(time.time_ns() // TICK * TICK, 10**9)
    return struct.pack("!II", seconds + NTP_AT_1970, (nanoseconds << 32) // 10**9)


sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
sock.bind((sys.argv[1], 862))
print("ready", file=sys.stderr, flush=True)
while True:
    request, sender = sock.recvfrom(2000)
    received = now()
    time.sleep(50e-6)
    reply = request[:4] + now() + ERROR_ESTIMATE + bytes(2) + received + request[:14] + b"\0\0\xff"
    sock.sendto(reply.ljust(len(request), b"\0"), sender)
