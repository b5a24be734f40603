"""Help, suggestions, exit statuses and outputs."""
import json
import re
import subprocess

import pytest

from harness import PROGRAM, ROOT, execute, ippmeter

SHORT_RUN = "run --port net_ring0 --count 5 --rate 1000pps"


def commands():
    listed = ippmeter("--help").stdout.split("Commands:\n")[1].split("\n\n")[0]
    return [line.split()[0] for line in listed.splitlines()]


def test_every_command_has_help_with_examples():
    names = commands()
    assert {"run", "reflect", "analyze"} <= set(names)
    for name in names:
        done = ippmeter(name, "--help")
        assert f"Usage: ippmeter {name}" in done.stdout and not done.stderr
        assert re.search(rf"Examples:\n(  .*\n)*  .*ippmeter {name}\b", done.stdout), name
    assert ippmeter("help run").stdout == ippmeter("run --rate nonsense -h").stdout


def test_version():
    assert re.fullmatch(r"ippmeter \d+\.\d+\.\d+\n", ippmeter("--version").stdout)


@pytest.mark.parametrize("arguments, message", [
    ("", "Usage: ippmeter COMMAND"),
    ("run --json=true", "--json takes no value"),
    ("run --count 1 --singletons -", "cannot go to standard output"),
    ("analyse", "did you mean 'analyze'"),
    ("--rate 5", "a command comes first"),
    ("run --framesize 64", "did you mean '--frame-size'"),
    ("run -rate 5", "two dashes"),
    ("run --rate fast", "--rate: 'fast' is not a rate"),
    ("run demo --rate 100 Mbps", "quote a value that has spaces"),
    ("run dmeo", "shipped: "),
    ("run ./missing.json", "No such file"),
    ("run /", "Is a directory"),
    ("run -o", "needs a file name"),
    ("run -o missing/result.json", "cannot write 'missing/result.json'"),
    ("run -o same --singletons same", "named twice"),
    ("reflect", "port is missing"),
    ("analyze", "FILE is missing"),
    ("generate novel", "not one of manual"),
])
def test_bad_usage_is_status_2_with_the_cause(arguments, message, tmp_path):
    done = ippmeter(arguments, status=2, cwd=tmp_path)
    assert message in done.stderr
    assert not done.stdout and not list(tmp_path.iterdir())


def test_the_pipeline_is_never_written_over(tmp_path):
    (tmp_path / "test.json").write_text("{}")
    assert "named twice" in ippmeter("run test.json -o ./test.json", status=2, cwd=tmp_path).stderr
    assert (tmp_path / "test.json").read_text() == "{}"


def test_a_result_that_cannot_be_saved_goes_to_standard_output():
    done = ippmeter(SHORT_RUN, "-o /dev/full", status=3)
    assert "No space left" in done.stderr
    assert json.loads(done.stdout)["streams"][0]["one_way"]["sent"] == 5


def test_a_result_is_saved_although_standard_output_fails(tmp_path):
    with open("/dev/full", "w") as full:
        done = subprocess.run([PROGRAM, *SHORT_RUN.split(), "-o", tmp_path / "result.json"],
                              stdout=full, stderr=subprocess.PIPE, text=True, timeout=120)
    assert done.returncode == 3 and "the -o file was saved" in done.stderr
    assert json.loads((tmp_path / "result.json").read_text())["complete"]


def test_the_page_of_settings_is_in_step_with_the_table():
    page = (ROOT / "docs/settings.md").read_text()
    assert page.split("-->\n")[1] == ippmeter("generate settings").stdout, "run tools/update-docs"


def test_the_manual_has_every_command_and_flag():
    manual = ippmeter("generate manual").stdout.replace("\\-", "-")
    for name in commands():
        assert f"\n.SS {name} " in manual
        for flag in re.findall(r"^  (--[a-z0-9-]+)", ippmeter(name, "--help").stdout, re.MULTILINE):
            assert flag in manual


@pytest.mark.parametrize("line, offered", [
    ("refl", ["reflect"]),
    ("run dem", ["demo", "demand.json"]),
    ("run --frame-s", ["--frame-size"]),
    ("run --schedule po", ["poisson"]),
    ("run --rate dem", []),
    ("run --port si", ["sim"]),
    ("run -o dem", ["demand.json"]),
    ("reflect --frame-s", []),
    ("generate ma", ["manual"]),
])
def test_bash_completes(line, offered, tmp_path):
    (tmp_path / "demand.json").touch()
    script = ippmeter("generate completion").stdout + f"""
        COMP_WORDS=(ippmeter {line}) COMP_CWORD={len(line.split())}
        _ippmeter ippmeter "${{COMP_WORDS[-1]}}" "${{COMP_WORDS[-2]}}"
        echo "${{COMPREPLY[@]}}"
    """
    found = execute(["bash"], input=script, cwd=tmp_path).stdout.split()
    # A kernel may have interfaces such as sit0.
    assert [word for word in found if not word[-1].isdigit()] == offered
