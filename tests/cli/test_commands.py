"""The commands, run as users run them."""

import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import powsybl_facts as facts
from powsybl_facts.cli import main
from tests.cases import case_path
from tests.studies import CASE30, peak_plan


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds the example and its plan; gives the exit code and output."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(CASE30, tmp_path)
    peak_plan().save("out")

    def run(line):
        monkeypatch.setattr(sys, "argv", ["powsybl-facts", *line.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        output = capsys.readouterr()
        return ended.value.code, output.out + output.err

    return run


def test_plan_prints_the_verdict_and_nothing_else_and_writes_the_contract(tmp_path):
    command = [
        sys.executable,
        "-m",
        "powsybl_facts",
        "plan",
        CASE30,
        "--study",
        facts.example_path("peak.toml"),
    ]
    done = subprocess.run([*command, "--out", tmp_path / "a" / "b"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert all(text in done.stdout for text in ("BUS-8", "2.436 Mvar", "Cures", "CONFIRMED"))
    assert "Saving" not in done.stdout
    plan = json.loads((tmp_path / "a/b/plan.json").read_text())
    assert (plan["format_version"], plan["status"], plan["violations"]) == (2, "locally_optimal", [])
    assert plan["verification"]["passed"] is True
    assert plan["devices"][0].items() >= {"kind": "svc", "location": "BUS-8", "unit": "Mvar"}.items()
    assert plan["cost"]["total"] == pytest.approx(
        plan["cost"]["investment"] + 8760 * plan["cost"]["operating_per_hour"]
    )
    assert pd.read_csv(tmp_path / "a/b/devices.csv")["investment"].sum() == pytest.approx(
        plan["cost"]["investment"]
    )


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        (None, "plan bad.m --out o", "bad.m"),
        (b"", "plan bad.m --out o", "empty"),
        (CASE30.read_bytes()[:1500], "plan bad.m --out o", "truncated"),
        (b"horizon_year = 1", "plan case30.m --study bad.m --out o", "horizon_years"),
        (b'{"format_version": 1, "sta', "verify bad.m case30.m", "truncated"),
        (b'{"format_version": 99}', "verify bad.m case30.m", "format 99"),
        (b"", "plan case30.m --out bad.m", "folder"),
        (None, "plan case30.m --out o --solver gurobbi", "gurobbi"),
        (None, "plan case30.m --out o --jobs 0", "jobs"),
        (None, "plan out/reinforced.xiidm --out out", "overwritten"),
        (None, "assess out case30.m --out out", "plan.json"),
        (None, "apply out out/reinforced.xiidm --out out/reinforced.xiidm", "never changed"),
        (None, "apply out case30.m --out o.xiidm --scenario peek", "did you mean 'peak'"),
        (b"", "init case30.m --out bad.m", "already exists"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_exits_2_with_its_cause_and_writes_nothing(run, tmp_path, content, line, cause):
    if content is not None:
        (tmp_path / "bad.m").write_bytes(content)
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    code, output = run(line)
    assert (code, "Traceback" in output) == (2, False)
    assert cause in output
    assert {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")} == before


def remove_device(plan):
    plan["devices"] = []


def shrink_device(plan):
    plan["devices"][0]["capacity"] = 2.0


def change_set_point(plan):
    plan["scenarios"][0]["point"]["set_points"]["SVC-BUS-8"] = 2.0


@pytest.mark.parametrize("tamper", [remove_device, shrink_device, change_set_point])
@pytest.mark.parametrize("network", ["case30.m", "out/reinforced.xiidm"])
def test_verify_fails_on_a_tampered_plan(run, tmp_path, tamper, network):
    assert run(f"verify out/plan.json {network}")[0] == 0
    plan = json.loads((tmp_path / "out/plan.json").read_text())
    tamper(plan)
    (tmp_path / "out/plan.json").write_text(json.dumps(plan))
    code, output = run(f"verify out/plan.json {network}")
    assert (code, "FAILED" in output) == (4, True)


def test_verify_fails_on_another_network(run):
    shutil.copy(case_path("case_ieee30"), "other.m")
    assert run("verify out other.m")[0] == 4


def test_check_lists_the_violations_and_the_mismatch(run):
    code, output = run("check case30.m")
    assert code == 0
    assert all(text in output for text in ("LINE-6-8", "Mismatch", "Defaults and repairs"))


def test_a_model_that_disagrees_with_openloadflow_is_not_planned_on(run, monkeypatch, tmp_path):
    from powsybl_facts.adapters.powsybl.read import importing

    build = importing.build_branches

    def mistaken(*arguments):
        model = build(*arguments)
        model.branches.x[model.branches.id == "LINE-6-8"] *= 1.01
        return model

    monkeypatch.setattr(importing, "build_branches", mistaken)
    for line in ("check case30.m", "plan case30.m --out o"):
        code, output = run(line)
        assert (code, "'LINE-6-8' differs" in output) == (4, True)
    assert not (tmp_path / "o").exists()


def test_the_starter_study_plans_as_no_study_does(run):
    assert run("init case30.m")[0] == 0
    assert run("check case30.m --study study.toml")[0] == 0
    assert facts.read_study("study.toml").max_devices == facts.Study().max_devices


def test_other_formats_are_written_on_request(run, tmp_path):
    (tmp_path / "s.toml").write_text('[output]\nformats = ["jiidm", "cgmes"]\n')
    code, output = run("plan case30.m --study s.toml --out o")
    assert code == 0
    assert "reinforced-cgmes.zip: " in output
    assert run("verify o o/reinforced.jiidm")[0] == 0
    assert (tmp_path / "o/reinforced-cgmes.zip").exists()
