"""The delays and losses of RFC 8912 section 10, in conversations where each is known."""
import struct

import pytest

from harness import ippmeter, result
from tcp_captures import (ACK, CLIENT, FIN, MS, MSS, RST, SECOND, SERVER, SUMMARY, SYN, US,
                          Conversation, pcap)


@pytest.fixture
def observe(tmp_path):
    def run(*conversations, flags="", **layout):
        path = tmp_path / "capture"
        path.write_bytes(pcap([p for c in conversations for p in c.packets], **layout))
        return result("observe", path, flags)
    return run


@pytest.fixture
def one(observe):
    def run(conversation, **options):
        [connection] = observe(conversation, **options)["connections"]
        return connection
    return run


def test_registry_values(one):
    found = one(Conversation(first_seq=2**32 - 1500).upload())
    assert found["client"] == {"ip": "198.18.0.1", "port": 40000} and found["qualified"]
    assert found["forward"]["delay_ns"] == {"count": 3, "min": 31 * MS, "mean": 33 * MS,
                                            "max": 35 * MS}
    assert found["reverse"]["delay_ns"]["max"] == 9 * MS
    assert {m["id"]: m["value"] for m in found["metrics"]} == {
        22: "0.042000000", 23: "0.040000000", 24: "0.044000000", 25: "0.040000000", 26: "0"}
    for entry in found["metrics"]:
        assert (entry["calibration"], entry["time_offset"]) == (False, "0.000000000")
        assert entry["parameters"] == {
            "Src": "198.18.0.1", "Dst": "198.19.0.2", "TTL": 60,
            "T0": "2026-01-05T10:00:00.000000000Z", "Tf": "2026-01-05T10:00:00.167000000Z"}


def test_idle_application_is_not_delay(one):
    talk = Conversation().upload().data(5 * SECOND, 3, (5, 4)).ack(5 * SECOND + 33 * MS, 4, (5, 5))
    assert one(talk)["delay_ns"] == {**SUMMARY, "count": 4}


def test_halves_that_share_a_segment_are_added(one):
    """Segment 2 ends a reverse half of 9 ms. Before its ACK comes, another of 5 ms has ended."""
    talk = Conversation().handshake().data(50 * MS, 0, (2, 1)).data(60 * MS, 1, (3, 1))
    talk.ack(80 * MS, 1, (2, 2)).data(89 * MS, 2, (4, 2))
    talk.ack(90 * MS, 2, (3, 3)).data(95 * MS, 3, (5, 3)).ack(139 * MS, 3, (4, 4))
    assert one(talk)["delay_ns"]["max"] == (9 + 50) * MS


def rounds(*pauses):
    """A connection joined in mid-stream, 31 + 9 ms long, whose client pauses after each ACK."""
    talk, time = Conversation(), 0
    for number, pause in enumerate((*pauses, 0)):
        talk.data(time, number, (number + 1, number))
        talk.ack(time + 31 * MS, number + 1, (number + 1, number + 1))
        time += 40 * MS + pause
    return talk


def test_a_pause_is_taken_back_once_a_quick_echo_shows_it(one):
    found = one(rounds(0, 5 * SECOND, SECOND, 0, 0))
    assert found["delay_ns"] == {"count": 6, "min": 40 * MS, "mean": 40 * MS, "max": 40 * MS}
    assert found["reverse"]["delay_ns"]["max"] == 9 * MS


def test_delay_that_nothing_checks_is_called_a_bound(observe, one, tmp_path):
    document = observe(rounds(SECOND, SECOND, SECOND))
    assert document["connections"][0]["delay_may_include_idle"]
    assert "upper bounds" in document["warnings"][0]
    assert "<=1.04s" in ippmeter("observe", tmp_path / "capture").stdout
    assert not one(Conversation().upload())["delay_may_include_idle"]


def test_download_is_measured_like_an_upload(one):
    talk = Conversation().handshake()
    talk.add(70 * MS, SERVER, 1, 1, MSS, stamps=(2, 1)).add(82 * MS, CLIENT, 1, 1001, stamps=(2, 2))
    talk.add(110 * MS, SERVER, 1001, 1, MSS, stamps=(3, 2))
    assert one(talk)["delay_ns"]["max"] == (12 + 28) * MS


def test_unqualified_connections_are_measured_without_registry_names(observe):
    marked, plain = observe(Conversation(dscp=46).upload(),
                            Conversation(port=1, timestamps=False).upload())["connections"]
    assert marked["not_qualified_by"] == ["dscp"] and marked["delay_ns"] == SUMMARY
    assert plain["not_qualified_by"] == ["no_timestamps"] and plain["handshake_ns"] == 40 * MS
    assert plain["delay_uses_handshake"] and plain["delay_ns"]["mean"] == (33 + 10) * MS
    for connection in marked, plain:
        assert not connection["qualified"] and connection["metrics"] == []


def test_handshake_stays_out_of_the_registry_delay(one):
    found = one(Conversation().handshake().data(50 * MS, 0).ack(81 * MS, 1))
    assert found["delay_uses_handshake"]
    assert [m["value"] for m in found["metrics"]] == [None, None, None, "0.040000000", "0"]


def test_fin_measures_the_half_without_data(one):
    talk = Conversation(timestamps=False).upload()
    talk.add(200 * MS, SERVER, 1, 3001, flags=FIN | ACK).add(209 * MS, CLIENT, 3001, 2)
    found = one(talk)
    assert found["delay_ns"] == SUMMARY and not found["delay_uses_handshake"]


def test_options_beyond_the_snap_length_qualify_nothing(one):
    assert one(Conversation().upload(), snap=54)["not_qualified_by"] == ["options_cut"]


def started(**options):
    return Conversation(**options).handshake().data(50 * MS, 0, (2, 1))


# Each with its (out_of_order, reordered, duplicates, spurious) and its loss count.
LOSSES = {
    "lost before": (started().data(51 * MS, 2, (3, 1)).data(95 * MS, 1, (9, 1)), (1, 0, 0, 0), 1),
    "lost after": (started().data(300 * MS, 0, (9, 1)).ack(331 * MS, 1), (0, 0, 1, 0), 1),
    "overtaken": (started().data(51 * MS, 2, (2, 1)).data(52 * MS, 1, (2, 1)), (1, 1, 0, 0), 0),
    "overtaken by far, as its timestamp shows":
        (started().data(51 * MS, 2, (3, 1)).data(400 * MS, 1, (2, 1)), (1, 1, 0, 0), 0),
    "overtaken, without timestamps":
        (started(timestamps=False).data(51 * MS, 2).data(60 * MS, 1), (1, 1, 0, 0), 0),
    "lost before, without timestamps":
        (started(timestamps=False).data(51 * MS, 2).data(92 * MS, 1), (1, 0, 0, 0), 1),
    "two in one gap": (started().data(51 * MS, 3, (3, 1)).data(95 * MS, 1, (9, 1))
                       .data(96 * MS, 2, (9, 1)), (2, 0, 0, 0), 2),
    "spurious": (started().data(75 * MS, 0, (9, 1)).ack(81 * MS, 1).ack(106 * MS, 1, sack=(0, 1)),
                 (0, 0, 1, 1), 0),
    "its ACK lost": (started().ack(81 * MS, 1).data(400 * MS, 0, (9, 1))
                     .ack(431 * MS, 1, sack=(0, 1)), (0, 0, 1, 0), 1),
    "keep-alive": (started().ack(81 * MS, 1).add(9 * SECOND, CLIENT, MSS, 1, 1), (0, 0, 0, 0), 0),
    "missed by the observer": (started().data(51 * MS, 2).ack(82 * MS, 3), (0, 0, 0, 0), 0),
}


def test_loss_heuristics(observe):
    """Each conversation reuses the ports of the last, after a reset."""
    talks = [talk.add(9 * SECOND, CLIENT, 1, 1, flags=RST) for talk, _, _ in LOSSES.values()]
    for index, talk in enumerate(talks):
        talk.packets = [(time + index * 12 * SECOND, packet) for time, packet in talk.packets]
    document = observe(*talks)
    counts = [(tuple(c["forward"][key]
                     for key in ("out_of_order", "reordered", "duplicates", "spurious")),
               c["loss_count"]) for c in document["connections"]]
    assert dict(zip(LOSSES, counts)) == {name: case[1:] for name, case in LOSSES.items()}
    assert "1000 bytes were acknowledged but never seen" in document["warnings"][0]


def test_loss_adds_up_over_both_directions(one):
    talk = started().data(300 * MS, 0, (9, 1)).ack(331 * MS, 1)
    for time in (400, 700, 1300):
        talk.add(time * MS, SERVER, 1, 1 + MSS, MSS, stamps=(time, 9))
    found = one(talk)
    assert (found["forward"]["loss_count"], found["reverse"]["loss_count"]) == (1, 2)
    assert found["loss_count"] == 3 and found["metrics"][-1]["value"] == "3"


def test_retransmitted_segment_is_not_timed(one):
    assert one(started().data(300 * MS, 0, (9, 1)).ack(331 * MS, 1))["delay_ns"]["count"] == 0


def test_repeated_syn_leaves_the_handshake_undefined(one):
    talk = Conversation().add(-SECOND, CLIENT, 0, 0, flags=SYN).handshake()
    found = one(talk)
    assert (found["handshake_ns"], found["loss_count"]) == (None, 1)


@pytest.mark.parametrize("version", [4, 6])
def test_frames_mirrored_twice_are_not_loss(one, version):
    talk = Conversation(version).upload()
    talk.packets = [(time + lag, packet) for time, packet in talk.packets for lag in (0, 20 * US)]
    found = one(talk)
    assert (found["handshake_ns"], found["delay_ns"], found["loss_count"]) == (40 * MS, SUMMARY, 0)


def test_fragmented_segment_counts_whole(one):
    def piece(packet, start, end):
        data = packet[20:][start:end]
        field = start // 8 | (0x2000 if end else 0)
        return (packet[:2] + struct.pack("!H", 20 + len(data)) + packet[4:6]
                + struct.pack("!H", field) + packet[8:20] + data)

    talk = Conversation().upload()
    time, packet = talk.packets[3]
    talk.packets[3:4] = [(time - US, piece(packet, 512, None)), (time, piece(packet, 0, 512))]
    found = one(talk)
    assert found["delay_ns"] == SUMMARY and found["forward"]["unseen_bytes"] == 0


def test_one_direction_has_no_round_trip(one):
    talk = Conversation().upload()
    talk.packets = [p for p in talk.packets if p[1][13] == 18]
    found = one(talk)
    assert (found["loss_count"], found["reverse"], found["qualified"]) == (None, None, False)


def test_connection_joined_in_mid_stream(one):
    talk = Conversation().upload()
    del talk.packets[:4]
    found = one(talk)
    assert found["mid_stream"] and found["server"]["port"] == 443
    assert found["handshake_ns"] is None and found["delay_ns"]["max"] == 44 * MS


def test_table_is_bounded(observe):
    crowd = Conversation()
    crowd.packets = sorted(packet for i in range(300) for packet in
                           Conversation(port=2000 + i, start=i * US).upload().packets)
    roomy = observe(crowd)
    assert [c["client"]["port"] for c in roomy["connections"]] == list(range(2000, 2300))
    assert all(c["delay_ns"] == SUMMARY for c in roomy["connections"])
    tight = observe(crowd, flags="--max-connections 100")
    assert tight["tester"]["most_open"] == 100 and "--max-connections" in str(tight["warnings"])


def test_silent_connection_leaves_the_table(observe):
    first, _ = observe(Conversation().upload(), Conversation(port=1, start=9 * SECOND).upload(),
                       flags="--idle-timeout 5s")["connections"]
    assert first["ending"] == "idle"
