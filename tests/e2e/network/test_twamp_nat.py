"""TWAMP-Control through a NAT, and with servers as they are found in the field."""
import json
import struct

import pytest

from network import FAR, add_rule, counted, routed
from twamp_peer import Background, Client, Server, key_file, secured_by, socket_in, start_reflector

RUN = "run --port a0 --twamp-control --count 10 --rate 500pps"


def behind_nat(lab):
    a, router, b = routed(lab)
    router.run("nft -f -", input="table ip n { chain c { type nat hook postrouting priority 0; "
               "oifname r1 meta l4proto { tcp, udp } snat to 198.19.0.2:40000-40100; }; }\n")
    return a, router, b


@pytest.mark.parametrize("mode", ["open", "encrypted"])
def test_nat_gets_several_sessions_through_a_nat_that_changes_ports(lab, tmp_path, mode):
    a, router, b = behind_nat(lab)
    add_rule(router, "replies", "forward", "iifname r1 meta l4proto udp counter")
    keys = key_file(tmp_path)
    start_reflector(lab, b, "--twamp-control --key-file", keys)
    (tmp_path / "two.json").write_text(json.dumps({"streams": [{"dscp": 10}, {"dscp": 46}]}))
    command = RUN, "--dst 198.19.0.1 --dst-port 9000", secured_by(mode, keys)

    document = a.result(*command, "--tmax 200ms")
    assert "if a NAT lies between, add --nat" in document["streams"][0]["path"]["silence"]
    streams = a.result(*command, tmp_path / "two.json", "--nat --tmax 20s")["streams"]
    assert [(s["round_trip"]["received"], s["path"]["received_dscp"]) for s in streams] == [
        (10, [10]), (10, [46])]
    assert counted(router, "replies") == 20


def test_a_session_without_addresses_answers_one_port_of_its_client(lab):
    a, b = lab.pair()
    a.run("ip address add 198.18.0.7/24 dev a0")
    server = start_reflector(lab, b, "--twamp-control")
    client = Client(lab, a)
    assert client.set_up() == 0
    accept, port, packets = client.request(1234, receiver_port=9000)
    assert (accept, port) == (0, 9000)
    client.start()
    add_rule(a, "replies", "input", "udp sport 9000 counter")
    stranger, first, second = (socket_in(lab, a, local=(address, 0))
                               for address in ("198.18.0.7", "198.18.0.1", "198.18.0.1"))
    for sender in (stranger, first, second, first):
        sender.sendto(packets.request(0, 41), (FAR[4], port))
    assert [len(first.recv(99)) for _ in "12"] == [41, 41]
    server.wait_for("requests from 198.18.0.7 were not answered: they belong to no started session")
    server.stop()
    assert counted(a, "replies") == json.loads(server.stdout)["counters"]["unknown_session"] == 2


class PickyServer(Server):
    """It offers modes that no RFC has, and refuses the first port that is proposed."""

    def __init__(self, lab, host, closes):
        super().__init__(lab, host)
        self.closes, self.proposed = closes, []

    def greet(self):
        super().greet(modes=0xff001001)

    def set_up(self):
        if self.closes or not self.proposed:
            super().set_up()

    def grant(self):
        if self.closes:  # as twampd does
            self.set_up()
            self.request = self.read(112)
            self.sock.close()
        else:
            super().grant(1)
        self.proposed.append(struct.unpack("!H", self.request[14:16])[0])
        super().grant()
        self.proposed.append(struct.unpack("!H", self.request[14:16])[0])


@pytest.mark.parametrize("closes", [False, True])
def test_another_port_is_proposed_and_unknown_modes_are_ignored(lab, closes):
    a, b = lab.pair()
    server = PickyServer(lab, b, closes)
    serving = Background(server.start)
    document = a.result(RUN, f"--dst {FAR[4]} --nat --tmax 50ms")
    serving.outcome()
    assert server.proposed[0] == 862 and server.proposed[1] >= 1024
    assert server.request[16:48] == bytes(32)
    assert document["streams"][0]["type_p"]["dst_port"] == Server.PORT
