"""Sends TWAMP Light requests from a kernel socket, and has scapy read the replies."""
import json
import struct

from scapy.contrib.stamp import STAMPSessionReflectorTestUnauthenticated as Reply

from harness import PYTHON
from network import FAR, PEERS

NTP_AT_1970 = 2208988800


def request(seq, size=44, padding=None, dst=FAR[4], **more):
    head = struct.pack("!IQH", seq, (3 << 62) + 0x80000000 + seq, 0x8101)
    return {"data": (head + (padding or bytes(size)))[:size].hex(), "dst": dst, **more}


def exchange(host, requests):
    return json.loads(
        host.run([PYTHON], PEERS / "socket_sender.py", input=json.dumps(requests)).stdout)


def decoded(answer):
    return Reply(bytes.fromhex(answer["data"])[:41].ljust(44, b"\0"))
