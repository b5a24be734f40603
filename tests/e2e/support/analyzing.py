"""Shorthands for the tests of `analyze`."""
import tempfile

import harness

FIXTURES = harness.ROOT / "tests/fixtures"
HEADER = "stream,seq,time,delay_ns"


def _with_file(content, action):
    if isinstance(content, list):
        content = "".join(line + "\n" for line in content)
    with tempfile.NamedTemporaryFile(suffix="-sample") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        return action(file.name)


def analyze(content, *flags):
    """The result for a file of these bytes, this text, or these lines."""
    return _with_file(content, lambda path: harness.result("analyze", [path], *flags))


def one_way(content, *flags):
    return analyze(content, *flags)["streams"][0]["one_way"]


def refusal(content, *flags):
    """The message, which must name the file and come with no figures."""
    done = _with_file(content, lambda path: harness.ippmeter("analyze", [path], *flags, status=2))
    assert "-sample: " in done.stderr and not done.stdout
    return done.stderr


def warned(result, text):
    return any(text in warning for warning in result["warnings"])


def counts(direction):
    return direction["sent"], direction["received"], direction["lost"]
