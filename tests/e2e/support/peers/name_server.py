"""A name server on 127.0.0.1. Every name has the IPv4 address in the file that it is given, and it
answers nothing while that file is empty."""
import pathlib
import socket
import struct
import sys
import time

sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
sock.bind(("127.0.0.1", 53))
print("ready", file=sys.stderr, flush=True)
while True:
    query, client = sock.recvfrom(512)
    print("asked", file=sys.stderr, flush=True)
    while not (address := pathlib.Path(sys.argv[1]).read_text()):
        time.sleep(0.02)
    question = query[12:query.index(0, 12) + 5]
    is_a = question[-4:-2] == b"\0\1"
    record = struct.pack("!HHHIH", 0xc00c, 1, 1, 0, 4) + socket.inet_aton(address)
    sock.sendto(query[:2] + struct.pack("!5H", 0x8180, 1, is_a, 0, 0) + question + record * is_a,
                client)
