"""The project's own checks find what they are meant to: of the layout, of skips and of stalls."""
import json
import shutil

import pytest

from harness import HERE, PYTHON, ROOT, execute, wait_until


def check_layers(top, files, status):
    for name, text in files.items():
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).write_text(text)
    (top / "lib").mkdir(exist_ok=True)
    shutil.copy(ROOT / "lib/meson.build", top / "lib")
    return execute([ROOT / "tools/check-layers", top], status=status).stderr


@pytest.mark.parametrize("folder, header, cause", [
    ("base", '"metrics/meter.h"', "may not use lib/metrics"),
    ("result", "<rte_ring.h>", "may not use DPDK"),
    ("engine", '"../../app/command.h"', "path under lib/"),
    ("extra", '"base/error.h"', "does not list extra"),
])
def test_a_folder_that_reaches_too_far_is_found(folder, header, cause, tmp_path):
    assert cause in check_layers(tmp_path, {f"lib/{folder}/new.c": f"#include {header}\n"}, 1)


@pytest.mark.parametrize("folder", ["app", "lib/metrics/loss"])
def test_a_crowded_folder_is_found(folder, tmp_path):
    check_layers(tmp_path, {f"{folder}/{n}.{kind}": "" for n in range(16) for kind in "ch"}, 0)
    assert f"{folder}: 17 .c files" in check_layers(tmp_path, {f"{folder}/more.c": ""}, 1)


@pytest.mark.parametrize("second", ["struct flow {", "enum flow { A };", "struct flow\n{",
                                    "struct a {\n    union flow {",
                                    "struct __rte_cache_aligned flow {"])
def test_a_tag_with_two_meanings_is_found(second, tmp_path):
    check_layers(tmp_path, {"lib/engine/a.h": "struct flow {\n};", "lib/port/b.c": "struct flow {",
                            "lib/port/b.h": "struct flow;\n/* struct flow { */"}, 0)
    found = check_layers(tmp_path, {"app/c.h": second}, 1)
    assert "flow" in found and "lib/engine/a.h" in found and "app/c.h" in found


def check_skips(report, status):
    return execute([ROOT / "tools/check-skips", ROOT / ".ci/expected-skips", report],
                   status=status).stderr


@pytest.mark.parametrize("module, source, status", [
    ("test_interop", "def test_a(): pytest.skip('twping is not installed')", 0),
    ("test_interop", "def test_a(): pytest.skip('ip is not installed')", 1),
    ("test_other", "def test_a(): pytest.skip('twping is not installed')", 1),
    ("test_other", "pytest.importorskip('no_such_module')", 1)])
def test_only_a_listed_skip_is_allowed(module, source, status, tmp_path):
    (tmp_path / f"{module}.py").write_text(f"import pytest\n{source}\n")
    execute([PYTHON, "-m", "pytest", "--junitxml=report.xml"], cwd=tmp_path, status=None)
    assert ("was skipped" in check_skips(tmp_path / "report.xml", status)) == bool(status)


def test_a_skip_within_a_unit_test_and_a_missing_report_are_found(tmp_path):
    log = tmp_path / "testlog.json"
    assert "is missing" in check_skips(log, 1)
    for output, status in (("[       OK ] a", 0), ("[  SKIPPED ] a", 1)):
        log.write_text(json.dumps({"name": "twamp / recorded", "result": "OK", "stdout": output}))
        check_skips(log, status)


def test_the_witness_confirms_a_real_stall_and_no_invented_one(lab, witness):
    """Four busy processes on one CPU keep each other waiting."""
    for _ in range(4):
        lab.start(HERE, [PYTHON, "-c", "import os, time\n"
                         "os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})\n"
                         "while time.process_time() < 0.1: pass"])
    wait_until(lambda: witness.longest > 2e6, "a stall")
    with pytest.raises(pytest.skip.Exception):
        witness.skip_if_confirmed(4e6, "it skips")
    with pytest.raises(AssertionError, match="the kernel shows none"):
        witness.skip_if_confirmed(3600e9, "it fails")
