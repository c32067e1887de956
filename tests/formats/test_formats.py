"""Files as each release wrote or accepted them. They are never edited: a later release must read them."""

import json
import tomllib
from pathlib import Path

import pytest

import powsybl_facts as facts
from powsybl_facts.adapters.records.plan import FORMAT_VERSION
from tests.studies import CASE30

KINDS = {"v1": {"svc", "series"}, "v2": {"svc", "reactor"}}
each_version = pytest.mark.parametrize(
    "folder", [Path(__file__).with_name(f"v{n}") for n in range(1, FORMAT_VERSION + 1)], ids=lambda f: f.name
)


def lost(written, read, place=""):
    """The places where a file has a value that what was read from it lacks. New fields do not count."""
    if isinstance(written, dict):
        return [p for key, value in written.items() for p in lost(value, read[key], f"{place}.{key}")]
    if isinstance(written, list):
        pairs = zip(written, read["ids"] if isinstance(read, dict) else read, strict=True)
        return [p for value, other in pairs for p in lost(value, other, place)]
    return [] if written == read else [place]


@each_version
def test_a_study_is_read_whole(folder):
    written = tomllib.loads((folder / "study.toml").read_text())
    assert lost(written, facts.read_study(folder / "study.toml").model_dump(mode="json")) == []


@each_version
def test_a_plan_is_read_whole_and_can_be_applied_and_verified(folder):
    plan = facts.read_plan(folder)
    written = json.loads((folder / "plan.json").read_text())
    # These describe the folder that it was written into.
    written = {key: value for key, value in written.items() if key not in ("inputs", "outputs")}
    assert lost(written, plan.record.model_dump(mode="json")) == []
    assert set(plan.devices["kind"]) == KINDS[folder.name]
    found = facts.verify(plan, facts.apply(plan, CASE30), jobs=1)
    failing = set(plan.outages.query("outcome == 'incurable'").index)
    assert (found.faults, set(found.violations["scenario"]), found.passed) == ([], failing, not failing)
    assert found.scenarios["reproduced"].all()
