"""irtt, an independent implementation of the same metrics over UDP sockets."""
from collections.abc import Sequence

from .common import document
from .lab import Host, Lab


def serve(lab: Lab, host: Host, address: str, prefix: Sequence[str] = ()) -> None:
    lab.start(host.command(*prefix, "irtt", "server", "-b", address, "-i", "0"),
              ready="starting IPv4")


def delays(host: Host, address: str, pps: float, count: int, payload: int,
           *options: str, prefix: Sequence[str] = ()) -> list[dict[str, int]]:
    """For each packet, its delays in nanoseconds ("send", "rtt"), or none if it was lost."""
    result = document(host.command(
        *prefix, "irtt", "client", "-Q", "-o", "-", "-i", f"{1 / pps:.9f}s",
        "-d", f"{count / pps:.9f}s", "-l", payload, *options, address), count / pps + 60)
    return [trip["delay"] for trip in result["round_trips"]]
