"""The manual stays true: its commands run, and the flags, files and tests that it names exist.

A block marked `sh` is run. Commands that need hardware or minutes go in a block marked `text`."""
import contextlib
import functools
import os
import pathlib
import re
import signal
import subprocess

import pytest

from harness import HERE, PROGRAM, ROOT, ippmeter

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
# These build or install, which is for tools/check-install to try.
SET_UP = re.compile(r"^(sudo|git|meson|tools/|\.ci/)", re.MULTILINE)
# Placeholders, which are in capitals, and what a build or an installation makes.
NO_SOURCE = re.compile(r"/[A-Z]{2,}|^app/ippmeter$|^lib/systemd/")
# A failed or inconclusive verdict is an outcome, and a stalled host can cause either.
PROLOGUE = """set -o pipefail
trap '[[ $? == [14] && $BASH_COMMAND == *ippmeter\\ * ]] ||
      { echo "failed: $BASH_COMMAND"; exit 1; }' ERR
"""


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def blocks(page, language=r"\w*"):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    return [text for kind, text in found if re.fullmatch(language, kind)]


def examples(page):
    return "".join(block for block in blocks(page, "sh") if not SET_UP.search(block))


@each([page for page in PAGES if examples(page)])
def test_the_commands_run_as_written(lab, tmp_path, page):
    # Only root could send through an interface that an example names, so root gets none.
    host = lab.host() if os.geteuid() == 0 else HERE
    path = f"{pathlib.Path(PROGRAM).parent}:{os.environ['PATH']}"
    with (tmp_path / ".log").open("w") as log:
        shell = subprocess.Popen([*host.prefix, "bash", "-c", PROLOGUE + examples(page) + "true"],
                                 cwd=tmp_path, stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                                 env=os.environ | {"PATH": path, "HOME": str(tmp_path)},
                                 start_new_session=True)
    try:
        status = shell.wait(timeout=300)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    output = (tmp_path / ".log").read_text()
    assert status == 0 and not re.search("Sanitizer|runtime error", output), output[-3000:]


@functools.cache
def flags_of(command):
    return set(re.findall(r"--[a-z0-9-]+", ippmeter(command, "--help").stdout))


@each(PAGES)
def test_commands_that_cannot_run_here_name_real_flags(page):
    text = "".join(blocks(page, "sh|text")).replace("\\\n", " ")
    for command, rest in re.findall(r"^(?:sudo |\S*/)?ippmeter ([a-z0-9]+) ([^|#\n]*)", text,
                                    re.MULTILINE):
        for flag in re.findall(r"(?<!\S)--[a-z0-9-]+", rest):
            # A client passes on the settings of a run.
            known = flags_of(command) | (flags_of("run") if command == "ctl" else set())
            assert flag.replace("--no-", "--") in known, f"{command} has no {flag}"


@each(PAGES)
def test_every_source_path_that_a_page_names_exists(page):
    paths = re.findall(r"(?<![\w/.-])(?:app|docs|drivers-config|lib|tests|tools|\.ci)/[\w./-]*\w",
                       page.read_text())
    assert [path for path in paths
            if not (ROOT / path).exists() and not NO_SOURCE.search(path)] == []


def test_every_subfolder_in_the_table_of_libraries_exists():
    text = (ROOT / "docs/architecture.md").read_text()
    rows = re.findall(r"(?m)^\| `(lib/\w+|app)` \|(.*)", text)
    named = [f"{top}/{name}" for top, rest in rows for name in re.findall(r"`(\w+)/`", rest)]
    assert named and [path for path in named if not (ROOT / path).is_dir()] == []


@functools.cache
def defined_in(name):
    found = set()
    for path in (ROOT / "tests").rglob(name):
        found.update(re.findall(r"^def (test_\w+)\(" if path.suffix == ".py"
                                else r"cmocka_unit_test\w*\(\s*(\w+)", path.read_text(),
                                re.MULTILINE))
    return found


@each(sorted((ROOT / "docs").glob("conformance*.md")))
def test_every_test_that_a_page_of_conformance_names_exists(page):
    named = re.findall(r"`(?:[\w/]*/)?(\w+\.(?:py|c))::(\w+)", page.read_text())
    assert named
    assert [(file, test) for file, test in named if test not in defined_in(file)] == []
    assert not re.findall(r"`test_\w+`", page.read_text()), "write FILE::TEST"


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", re.sub(r"(?ms)^```.*?^```", "", page.read_text()))
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@each(PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        assert not anchor or anchor in anchors(path), f"{target} has no #{anchor}"
