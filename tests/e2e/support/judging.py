"""Shorthands for the tests of verdicts and procedures."""
import json

import jsonschema

from harness import HERE, ROOT

STATUS = {None: 0, "pass": 0, "fail": 1, "inconclusive": 4}
SCHEMA = jsonschema.Draft202012Validator(
    json.loads((ROOT / "lib/result/result.schema.json").read_text()))
# A host that stalls for longer than the simulated NIC looks ahead spoils a trial.
PATIENT = "--attempts 20 --rest 20ms"


def outcome(holder):
    return holder["verdict"] and holder["verdict"]["outcome"]


def judged(*arguments, host=HERE, **options):
    """A result that fits the schema, and whose verdict the exit status agrees with."""
    done = host.ippmeter(*arguments, "--json", status=None, timeout=600, **options)
    assert done.stdout, done.stderr
    document = json.loads(done.stdout)
    SCHEMA.validate(document)
    assert done.returncode == STATUS[outcome(document)], done.stderr
    return document


def doubts(holder):
    assert outcome(holder) == "inconclusive" and holder["verdict"]["reasons"], holder["verdict"]
    return holder["verdict"]["causes"]


def table(delays, rate=100):
    """CSV of a periodic stream with these delays in microseconds, where None is a loss."""
    return "seq,time,delay_us\n" + "".join(
        f"{seq},{1790000000 + seq / rate:.4f},{'' if delay is None else delay}\n"
        for seq, delay in enumerate(delays))
