"""A DNS server on both IP versions that answers each client's first queries in odd ways."""
import collections
import socket
import struct
import sys

QR_RD_RA, TC = 0x8180, 0x0200
LATE_UNTIL = 30

sock = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
sock.bind(("::", 53))
print("ready", file=sys.stderr, flush=True)


def reply(query, flags=0, question=None, padding=0):
    question = query[12:] if question is None else question
    record = struct.pack("!3HIH", 0xC00C, 10, 1, 0, padding) + bytes(padding) if padding else b""
    return (query[:2] + struct.pack("!5H", QR_RD_RA | flags, bool(question), bool(record), 0, 0)
            + question + record)


def replies(queries):
    query = queries[-1]
    return {
        0: [],  # answered with query LATE_UNTIL
        1: [reply(query, TC)],
        2: [reply(query)] * 3,
        3: [reply(query, padding=4000)],  # in three fragments
        4: [reply(query, 2)],
        5: [reply(query, 5, question=b"")],
        6: [reply(query, question=query[12:-4].upper() + query[-4:])],
        7: [reply(query, question=b"\x01z" + query[12:])],
        8: [reply(query, question=query[12:-4] + b"\0\x10\0\x01")],
        9: [query, query[:5], reply(query)[:15]],
        10: [reply(bytes([query[0] ^ 0x80]) + query[1:])],
        11: [],  # overtaken by the next
        12: [reply(query), reply(queries[len(queries) - 2])],
        LATE_UNTIL: [reply(queries[0]), reply(query)],
    }.get(len(queries) - 1, [reply(query)])


heard = collections.defaultdict(list)
while True:
    data, client = sock.recvfrom(512)
    heard[client].append(data)
    for message in replies(heard[client]):
        sock.sendto(message, client)
