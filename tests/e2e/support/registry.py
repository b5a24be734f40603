"""Reads the registry's formats, strictly."""
import calendar
import csv
import json
import re
import time

MS, SECOND = 10**6, 10**9


def nanoseconds(decimal64):
    assert re.fullmatch(r"-?\d+\.\d{9}", decimal64), decimal64
    return int(decimal64.replace(".", ""))


def instant(text):
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{9}Z", text), text
    return calendar.timegm(time.strptime(text[:19], "%Y-%m-%dT%H:%M:%S")) * SECOND + int(
        text[20:29])


def values(stream):
    return {entry["id"]: entry["value"] for entry in stream["metrics"]}


def rows_of(path):
    """The singletons, in the order of their numbers."""
    with open(path) as file:
        return sorted(csv.DictReader(file), key=lambda row: int(row["seq"]))


def pipeline(folder, streams):
    path = folder / "streams.json"
    path.write_text(json.dumps({"streams": streams}))
    return path
