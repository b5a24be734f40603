"""`observe` and `analyze` look inside mirrors and tunnels, which scapy builds."""
import pytest
from scapy.contrib.erspan import ERSPAN_II, ERSPAN_III, ERSPAN_PlatformSpecific
from scapy.contrib.geneve import GENEVE
from scapy.contrib.gtp import GTP_U_Header, GTPPDUSessionContainer
from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import GRE
from scapy.layers.vxlan import VXLAN

from analyzing import analyze, refusal, warned
from harness import ROOT, result
from tcp_captures import MS, SUMMARY, VLAN, Conversation, ethernet, pcap

UPLOAD = Conversation().upload().packets
OUTER = IP(src="198.19.0.1", dst="198.19.0.2")
OUTER6 = IPv6(src="2001:2::a", dst="2001:2::b")


def typed(packet):
    return 0x0800 if packet[0] >> 4 == 4 else 0x86dd


def vxlan(packet):
    return OUTER / UDP(sport=50000, dport=4789) / VXLAN(flags=8, vni=7) / ethernet(packet)


TUNNELS = {
    "ERSPAN I": lambda p: OUTER / GRE(proto=0x88be) / ethernet(p),
    "ERSPAN II": lambda p: OUTER / GRE(proto=0x88be, seqnum_present=1, sequence_number=len(p))
    / ERSPAN_II(session_id=3) / ethernet(p, VLAN),
    "ERSPAN III": lambda p: (OUTER6 / GRE(proto=0x22eb, seqnum_present=1) / ERSPAN_III()
                             / ethernet(p)),
    "ERSPAN III, of IP, with a subheader": lambda p: OUTER / GRE(proto=0x22eb)
    / ERSPAN_III(ft=2, o=1) / ERSPAN_PlatformSpecific() / p,
    "GRE": lambda p: OUTER / GRE(proto=typed(p), chksum_present=1, key_present=1, key=9) / p,
    "GRE of Ethernet": lambda p: OUTER6 / GRE(proto=0x6558) / ethernet(p),
    "VXLAN": vxlan,
    "Geneve": lambda p: OUTER / UDP(dport=6081) / GENEVE(proto=0x6558) / ethernet(p),
    "GTP-U": lambda p: OUTER / UDP(sport=2152, dport=2152) / GTP_U_Header(gtp_type=255, teid=5) / p,
    "GTP-U of 5G": lambda p: OUTER6 / UDP(sport=9, dport=2152)
    / GTP_U_Header(gtp_type=255, E=1, next_ex=0x85) / GTPPDUSessionContainer(type=1, QFI=9) / p,
    "VXLAN in ERSPAN": lambda p: OUTER / GRE(proto=0x88be) / ethernet(bytes(vxlan(p))),
}


def wrapped(packets, tunnel):
    return [(time, bytes(TUNNELS[tunnel](packet))) for time, packet in packets]


def observe(tmp_path, content, *flags):
    (tmp_path / "capture").write_bytes(content)
    return result("observe", tmp_path / "capture", *flags)


def packets_of(content):
    """Of a little-endian pcap of raw IP with nanoseconds."""
    at = 24
    while at < len(content):
        seconds, nanos, size = (int.from_bytes(content[at + n:at + n + 4], "little")
                                for n in (0, 4, 8))
        yield seconds * 10**9 + nanos, content[at + 16:at + 16 + size]
        at += 16 + size


@pytest.mark.parametrize("tunnel", TUNNELS)
def test_a_tunnel_changes_no_figure(tmp_path, tunnel):
    document = observe(tmp_path, pcap(wrapped(UPLOAD, tunnel), snap=192),
                       ["--filter", "tcp port 443"])
    assert [(c["handshake_ns"], c["delay_ns"], c["loss_count"])
            for c in document["connections"]] == [(40 * MS, SUMMARY, 0)]
    assert document["tester"]["tunnelled"] == len(UPLOAD)
    assert warned(document, "remote mirror") == ("ERSPAN" in tunnel)

    bare = (ROOT / "tests/fuzz/seeds/singleton_imports/capture").read_bytes()
    assert analyze(pcap(wrapped(packets_of(bare), tunnel)))["streams"] == analyze(bare)["streams"]


def test_a_packet_seen_bare_and_in_a_tunnel_counts_once(tmp_path):
    both = sorted(UPLOAD + [(time + 1000, p) for time, p in wrapped(UPLOAD, "VXLAN")])
    document = observe(tmp_path, pcap(both))
    twice = observe(tmp_path, pcap(sorted(UPLOAD + [(time + 1000, p) for time, p in UPLOAD])))
    assert document["tester"]["capture_copies"] == twice["tester"]["capture_copies"] > 0
    assert document["connections"][0]["loss_count"] == 0


def test_a_capture_in_which_nothing_is_found_says_what_it_held(tmp_path):
    frames = [OUTER / UDP(sport=40000, dport=53), vxlan(bytes(OUTER / ICMP())),
              IP(src=OUTER.src, dst=OUTER.dst, proto=50), OUTER / GRE(proto=0x2001)]
    content = pcap([(UPLOAD[0][0], bytes(frame)) for frame in frames])
    held = ("4 frames: 1 UDP (such as on port 53), 1 ICMP, 1 encrypted by IPsec (ESP), "
            "1 GRE of a kind that is not read; 1 came inside VXLAN")
    assert warned(observe(tmp_path, content), held) and held in refusal(content)
    assert warned(observe(tmp_path, pcap(wrapped(UPLOAD, "ERSPAN II"), snap=40)), "cut off")
