"""Pipeline files as people save them, and the limits on them."""
import json
import re

import pytest

from harness import ROOT, capped, ippmeter, result

PLAIN = """{
  "description": "Köln – Zürich",
  "port": "net_ring0",
  "count": 3,
  "percentiles": [50, 99.9],
  "seed": 1,
  "streams": [
    {"name": "a", "rate": "1500pps", "tmax": "2500000us", "dst_mac": "02:00:0c:ab:00:01"},
    {"name": "b", "rate": "100Mbps", "frame_size": 1518, "schedule": "periodic"}
  ]
}
"""
LOOSE = """// The same test
{
  “Description”: “Köln – Zürich”,
\t"PORT": "net_ring0", /* a comment
  over two lines */ " Count ": "3",
  "percentiles": "50; 99,9",
  "seed": 1.0,  # and another
  "Streams": [
    {"name": "a", "Rate": "1,5 Kpps", "Tmax": "2\u00a0500\u00a0000 µs",
     "dst-mac": "0200.0CAB.0001",},
    {"name": "b", "rate": "100 Mbit/s", "Frame Size": " 1518 ", "schedule": "Periodic"},
  ],
}"""


def settings_of(content, folder):
    (folder / "test.json").write_bytes(content)
    return result("run", folder / "test.json")["settings"]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    settings = settings_of(PLAIN.encode(), tmp_path_factory.mktemp("plain"))
    assert settings["description"] == "Köln – Zürich" and settings["percentiles"] == [50, 99.9]
    assert settings["streams"][0]["tmax"] == "2.5s"
    return settings


@pytest.mark.parametrize("encoding, line_end", [
    ("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\n"),
    ("cp1252", "\r"),
])
def test_any_way_of_saving_gives_the_same_test(plain, encoding, line_end, tmp_path):
    assert settings_of(LOOSE.replace("\n", line_end).encode(encoding), tmp_path) == plain


def test_a_guessed_encoding_is_said(tmp_path):
    (tmp_path / "test.json").write_bytes(PLAIN.encode("cp1252"))
    assert "read as Windows-1252" in ippmeter("run", tmp_path / "test.json").stderr


def test_the_settings_of_a_result_repeat_it(plain):
    assert result("run -", input=json.dumps(plain))["settings"] == plain


def test_the_example_in_the_manual_runs():
    example = re.search(r"```jsonc\n(.*?)```", (ROOT / "docs/settings.md").read_text(), re.DOTALL)
    streams = result("run - --count 3", input=example[1])["streams"]
    assert [stream["name"] for stream in streams] == ["voice", "data"]


@pytest.mark.parametrize("old, new, message", [
    ('"seed": 1', '"Count": 4', "test.json:6: 'count' is repeated from line 4"),
    ('"seed": 1', '"sead": 1', "test.json:6: unknown setting 'sead'; did you mean 'seed'?"),
    ('"seed": 1', '"start": "01/02/2026 10:00Z"', "test.json:6: start: .*could be swapped"),
    ('"seed": 1', '"start": "2026-01-05 10:00 CST"', "test.json:6: start: .*several meanings"),
    ('"seed": 1', '"start": 1.79E+18', "test.json:6: start: .*spreadsheet may have rounded"),
    ('"100Mbps"', '"1,500 Mbps"', "test.json:9: stream 2: rate: .*decimals or thousands"),
    ('"name": "b"', '"count": 5', "test.json:9: stream 2: count applies to the whole run"),
    ('"name": "b"', '"name": "a"', "test.json: two streams have the name 'a'"),
    ('"seed": 1,', '"seed": 1', "test.json:7: "),
])
def test_a_fault_names_file_line_and_cause(old, new, message, tmp_path):
    (tmp_path / "test.json").write_text(PLAIN.replace(old, new), "utf-16", newline="\r\n")
    assert re.search(message, ippmeter("run test.json", status=2, cwd=tmp_path).stderr)


@pytest.mark.parametrize("text, message", [
    pytest.param("{}".ljust(2**20 + 1), "limit of 1048576 bytes", id="size"),
    pytest.param("[" * 10**6, "nested beyond the limit of 16", id="nesting"),
    pytest.param('{"streams": [' + "{}," * 300000 + "]}", "limit of 100000", id="values"),
    pytest.param('{"streams": [' + "{}," * 257 + "]}", "1 to 256", id="streams"),
    pytest.param('{"frame_size": [' + "64," * 65 + "]}", "the limit is 64", id="mix"),
    pytest.param('{"name": "' + "x" * 10**6 + '"}', "limit of 63 bytes", id="text"),
    pytest.param("{" + "".join(f'"k{n}": 0,' for n in range(70000)) + "}", "unknown setting 'k0'",
                 id="names"),
])
def test_past_a_limit_comes_a_quick_refusal(text, message):
    assert message in capped("run -", input=text).stderr


def test_an_endless_file_is_refused():
    assert "limit of 1048576 bytes" in capped("run /dev/zero").stderr


def test_a_pipeline_at_the_limits_is_read_to_its_end():
    streams = [{"name": f"s{n}", "frame_size": [64] * 64} for n in range(255)] + [{"name": "s0"}]
    text = json.dumps({"streams": streams}).ljust(2**20)
    assert "two streams have the name 's0'" in capped("run -", input=text).stderr
