"""Writes TCP conversations whose every time is known, as captures of any kind."""
import ipaddress
import struct

US, MS, SECOND = 10**3, 10**6, 10**9
EPOCH = 1767607200 * SECOND
FIN, SYN, RST, ACK = 1, 2, 4, 16
CLIENT, SERVER = 0, 1
ADDRESSES = {4: ("198.18.0.1", "198.19.0.2"), 6: ("2001:2::1", "2001:2::2")}
MSS = 1000


class Conversation:
    """What the observation point sees of one connection: (time, IP packet) in `packets`."""

    def __init__(self, version=4, port=40000, start=0, timestamps=True, dscp=0, first_seq=7000):
        self.version, self.timestamps, self.dscp = version, timestamps, dscp
        self.ports = (port, 443)
        self.start = EPOCH + start
        self.bases = (first_seq, 90000)
        self.packets = []

    def add(self, time, sender, seq, ack, size=0, flags=ACK, stamps=(1, 1), sack=(), window=1000):
        """seq, ack and sack count from the SYN."""
        def wire(number, side):
            return (self.bases[side] + number) % 2**32

        options = struct.pack("!4B2I", 1, 1, 8, 10, *stamps) if self.timestamps else b""
        if sack:
            edges = [wire(edge, 1 - sender) for edge in sack]
            options += struct.pack(f"!4B{len(sack)}I", 1, 1, 5, 2 + 4 * len(sack), *edges)
        tcp = struct.pack("!2H2I2B3H", self.ports[sender], self.ports[1 - sender],
                          wire(seq, sender), wire(ack, 1 - sender), (20 + len(options)) << 2,
                          flags, window, 0, 0) + options + bytes(size)
        ends = [ipaddress.ip_address(text).packed for text in ADDRESSES[self.version]]
        if self.version == 4:
            header = struct.pack("!2B3H2BH", 0x45, self.dscp << 2, 20 + len(tcp),
                                 len(self.packets) + 1, 0, 60, 6, 0)
        else:
            header = struct.pack("!IH2B", 6 << 28 | self.dscp << 22, len(tcp), 6, 60)
        self.packets.append((self.start + time, header + ends[sender] + ends[1 - sender] + tcp))
        return self

    def handshake(self):
        """30 ms to the server and back, and 10 ms to the client and back."""
        self.add(0, CLIENT, 0, 0, flags=SYN)
        self.add(30 * MS, SERVER, 0, 1, flags=SYN | ACK)
        return self.add(40 * MS, CLIENT, 1, 1)

    def data(self, time, number, stamps=(1, 1)):
        """The client's segment of this number, from 0."""
        return self.add(time, CLIENT, 1 + number * MSS, 1, MSS, stamps=stamps)

    def ack(self, time, segments, stamps=(1, 1), sack=()):
        return self.add(time, SERVER, 1, 1 + segments * MSS, stamps=stamps,
                        sack=[1 + edge * MSS for edge in sack])

    def upload(self):
        """Forward delays of 31, 35 and 33 ms, and reverse ones of 9 ms, in SUMMARY."""
        self.handshake()
        self.data(50 * MS, 0, (2, 1)).ack(81 * MS, 1, (2, 2))
        self.data(90 * MS, 1, (3, 2)).ack(125 * MS, 2, (3, 3))
        return self.data(134 * MS, 2, (4, 3)).ack(167 * MS, 3, (4, 4))


SUMMARY = {"count": 3, "min": 40 * MS, "mean": 42 * MS, "max": 44 * MS}


def ethertype(packet):
    return b"\x08\x00" if packet[0] >> 4 == 4 else b"\x86\xdd"


def ppp(packet):
    return (b"\x00\x21" if packet[0] >> 4 == 4 else b"\x00\x57") + packet


def family(packet, order):
    return struct.pack(order + "I", 2 if packet[0] >> 4 == 4 else 30) + packet


def ethernet(packet, tags=b""):
    return (MACS + tags + ethertype(packet) + packet).ljust(60, b"\0")


def pppoe(packet):
    return struct.pack("!2B2H", 0x11, 0, 1, len(packet) + 2) + ppp(packet)


MACS = bytes.fromhex("020000000002" "020000000001")
VLAN, QINQ = bytes.fromhex("81000064"), bytes.fromhex("88a800c881000064")
LABELS = bytes.fromhex("8847" "00010040" "00011140")
PSEUDOWIRE = bytes.fromhex("8847" "00012140" "00000000")

# Each link's number in a capture file, and how it wraps an IP packet.
LINKS = {
    "ethernet": (1, ethernet),
    "ethernet with FCS": (1, lambda p: ethernet(p) + b"\xde\xad\xbe\xef"),
    "vlan": (1, lambda p: ethernet(p, VLAN)),
    "qinq": (1, lambda p: ethernet(p, QINQ)),
    "mpls": (1, lambda p: MACS + VLAN + LABELS + p),
    "pseudowire": (1, lambda p: MACS + PSEUDOWIRE + ethernet(p)),
    "pppoe": (1, lambda p: MACS + QINQ + b"\x88\x64" + pppoe(p)),
    "bare pppoe": (51, pppoe),
    "cooked v1": (113, lambda p: struct.pack("!3H8x", 0, 1, 6) + ethertype(p) + p),
    "cooked v2": (276, lambda p: ethertype(p) + struct.pack("!2xIH2B8x", 2, 1, 0, 6) + p),
    "raw": (101, lambda p: p),
    "old raw": (12, lambda p: p),
    "bsd loopback": (0, lambda p: family(p, "<")),
    "bsd loopback, big-endian": (0, lambda p: family(p, ">")),
    "openbsd loopback": (108, lambda p: family(p, ">")),
    "ppp": (9, ppp),
    "ppp in hdlc": (50, lambda p: b"\xff\x03" + ppp(p)),
    "cisco hdlc": (104, lambda p: b"\x0f\x00" + ethertype(p) + p),
}


def pcap(packets, link="ethernet", order="<", tick=1, snap=65535):
    number, wrap = LINKS.get(link, (link, bytes))
    out = [struct.pack(order + "I2H4I", 0xA1B23C4D if tick == 1 else 0xA1B2C3D4, 2, 4, 0, 0, snap,
                       number)]
    for time, packet in packets:
        frame = wrap(packet)
        out += [struct.pack(order + "4I", time // SECOND, time % SECOND // tick, len(frame[:snap]),
                            len(frame)), frame[:snap]]
    return b"".join(out)


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    length = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + length + body + length


def section(packets, links=("ethernet",), order="<", digits=9):
    """One section of pcapng, in which packets take the interfaces in turn."""
    out = [block(0x0A0D0D0A, struct.pack(order + "I2Hq", 0x1A2B3C4D, 1, 0, -1), order)]
    for link in links:
        out.append(block(1, struct.pack(order + "2HI2HB", LINKS.get(link, (link,))[0], 0, 0, 9, 1,
                                        digits), order))
    for index, (time, packet) in enumerate(packets):
        interface = index % len(links)
        frame = LINKS.get(links[interface], (0, bytes))[1](packet)
        ticks = time // 10**(9 - digits)
        out.append(block(6, struct.pack(order + "5I", interface, ticks >> 32, ticks % 2**32,
                                        len(frame), len(frame)) + frame, order))
    return b"".join(out)
