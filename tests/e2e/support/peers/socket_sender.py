"""Sends the UDP payloads that standard input lists, and prints what came back for each."""
import json
import socket
import sys
import time

answers = []
sockets = {}
for request in json.load(sys.stdin):
    v6 = ":" in request["dst"]
    source = (request.get("src", ""), request.get("port", 40000))
    if (v6, source) not in sockets:
        sock = sockets[v6, source] = socket.socket(socket.AF_INET6 if v6 else socket.AF_INET,
                                                   socket.SOCK_DGRAM)
        if v6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        sock.bind(source)
    sock = sockets[v6, source]
    sock.setsockopt(*((socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS) if v6
                      else (socket.IPPROTO_IP, socket.IP_TTL)), request.get("ttl", 64))
    sock.settimeout(0.2 if request.get("unanswered") else 30)
    sent = time.time_ns()
    sock.sendto(bytes.fromhex(request["data"]), (request["dst"], 862))
    try:
        answers.append({"data": sock.recv(65535).hex(), "sent": sent, "arrived": time.time_ns()})
    except TimeoutError:
        answers.append(None)
json.dump(answers, sys.stdout)
