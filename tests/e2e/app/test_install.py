"""What an installation delivers, and the schemas among it."""
import copy
import json
import os
import pathlib
import shutil

import pytest

from harness import PROGRAM, ROOT, execute, need, result

jsonschema = pytest.importorskip("jsonschema")


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    """An installation, moved away from where it was put."""
    need("meson")
    build, folder = pathlib.Path(PROGRAM).parents[1], tmp_path_factory.mktemp("install")
    if not (build / "build.ninja").exists():
        pytest.skip("the program is not in a build folder")
    execute(["ninja", "-C", build, "ippmeter.1", "./ippmeter", "pipeline.schema.json"], timeout=900)
    execute(["meson", "install", "-C", build, "--no-rebuild", "--destdir", folder / "staged"])
    return next(folder.glob("staged/**/bin")).parent.rename(folder / "moved here")


def validator(prefix, name):
    schema = json.loads((prefix / f"share/ippmeter/schemas/{name}.schema.json").read_text())
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def test_everything_is_delivered(prefix):
    for folder in ("pipelines", "drivers-config"):
        assert sorted(os.listdir(prefix / "share/ippmeter" / folder)) == sorted(
            os.listdir(ROOT / folder))
    assert (prefix / "share/man/man1/ippmeter.1").read_text().startswith(".TH IPPMETER")
    assert "complete " in (prefix / "share/bash-completion/completions/ippmeter").read_text()
    assert (prefix / "share/doc/ippmeter/settings.md").exists()


def test_the_program_finds_the_data_of_its_own_prefix(prefix, tmp_path):
    shutil.copytree(prefix, tmp_path / "copy")
    (tmp_path / "copy/share/ippmeter/pipelines/local.json").write_text('{"name": "mine"}')
    (tmp_path / "link").symlink_to("copy/bin/ippmeter")
    done = execute([tmp_path / "link", "run", "local", "--count", "1", "--json"], cwd="/")
    assert json.loads(done.stdout)["streams"][0]["name"] == "mine"


def test_the_pipeline_schema(prefix):
    schema = validator(prefix, "pipeline")
    for path in (ROOT / "pipelines").glob("*.json"):
        schema.validate(json.loads(path.read_text()))
    for wrong in ({"rat": 1}, {"ttl": 256}, {"schedule": "often"}, {"vlan": [1, 2, 3]},
                  {"streams": []}, {"streams": [{"duration": 1}]}):
        assert not schema.is_valid(wrong), wrong


@pytest.mark.parametrize("command", [
    "run demo --duration 100ms --tmax 50ms",
    "run reflector --count 20 --tmax 50ms",
    "run --port sim:loss=100% --count 2 --tmax 10ms",
    "calibrate --count 500 --rate 5000pps",
])
def test_real_results_meet_the_schemas(prefix, command):
    document = result(command, status=None)
    validator(prefix, "result").validate(document)
    validator(prefix, "pipeline").validate(document["settings"])


def test_the_result_schema_refuses_a_damaged_result(prefix):
    schema = validator(prefix, "result")
    sound = result("analyze -", input="delay_ms\n1\nlost\n")
    schema.validate(sound)
    for damage in (lambda way: way.pop("lost"), lambda way: way.update(sent=-1),
                   lambda way: way["delay_ns"].update(p95="1ms")):
        document = copy.deepcopy(sound)
        damage(document["streams"][0]["one_way"])
        assert not schema.is_valid(document)
