"""What saving may replace, and what a saved folder needs from the place where it was made."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import powsybl_facts as facts
from powsybl_facts.adapters.files.atomic import atomic_folder
from powsybl_facts.adapters.output.portable import changed_inputs
from powsybl_facts.cli.terminal import printable
from tests.studies import CASE30, NO_CANDIDATES, peak_plan, plan


def test_the_users_files_stay(tmp_path):
    for name in ("steps.csv", "reinforced.jiidm"):
        (tmp_path / name).write_text("mine")
    peak_plan().save(tmp_path)
    peak_plan().save(tmp_path)
    assert [(tmp_path / name).read_text() for name in ("steps.csv", "reinforced.jiidm")] == ["mine"] * 2
    (tmp_path / "devices.csv").write_text("edited")
    with pytest.raises(facts.InputError, match=r"devices\.csv would be overwritten"):
        peak_plan().save(tmp_path)
    assert (tmp_path / "devices.csv").read_text() == "edited"


@pytest.mark.parametrize("is_listed", [True, False])
def test_what_an_earlier_run_wrote_goes(tmp_path, is_listed):
    result = plan(CASE30, **NO_CANDIDATES, output={"formats": ["jiidm"]}, scenario=[{"name": "id"}])
    result.save(tmp_path)
    assert (tmp_path / "set_points.csv").read_text().startswith("id,id")
    if not is_listed:
        content = json.loads((tmp_path / "plan.json").read_text())
        del content["outputs"]
        (tmp_path / "plan.json").write_text(json.dumps(content))
    peak_plan().save(tmp_path)
    assert not (tmp_path / "reinforced.jiidm").exists()


def test_runs_that_save_at_once_leave_one_whole_result(tmp_path):
    def save(number):
        with atomic_folder(tmp_path / "out", ["*.txt"]) as draft:
            for name in ("a", "b", f"only-{number}"):
                (draft / f"{name}.txt").write_text(str(number))

    with ThreadPoolExecutor(8) as threads:
        list(threads.map(save, range(24)))
    files = list((tmp_path / "out").iterdir())
    assert len(files) == 3 and len({file.read_text() for file in files}) == 1


def test_a_folder_can_move_and_a_changed_input_is_noticed(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    shutil.copy(CASE30, home)
    (home / "load.csv").write_text("Loads in MW\nDate,Hour,LOAD-8\n2031-05-06,1,20\n2031-05-06,2,22\n")
    (home / "study.toml").write_text('max_devices = 0\n[time_series]\nload_p = ["load.csv"]\n')
    facts.plan(home / "case30.m", home / "study.toml", jobs=1).save(home / "out")
    assert not [file.name for file in (home / "out").iterdir() if str(tmp_path) in file.read_text()]

    away = Path(shutil.move(home, tmp_path / "away"))
    record = facts.read_plan(away / "out").record
    assert Path(record.study["time_series"]["load_p"][0]).samefile(away / "load.csv")
    assert changed_inputs(record, away / "case30.m") == []
    assert facts.verify(away / "out", away / "case30.m", jobs=1).passed
    for name in ("load.csv", "case30.m"):
        (away / name).write_text((away / name).read_text() + "\n")
    assert [text.split()[0] for text in changed_inputs(record, away / "case30.m")] == ["case30.m", "load.csv"]


def test_a_loop_of_links_is_bad_input(tmp_path):
    loop = tmp_path / "loop"
    loop.symlink_to(loop)
    for use in (
        peak_plan().save,
        facts.read_plan,
        facts.read_study,
        facts.check,
        lambda path: plan(CASE30, time_series={"load_p": path}),
        lambda path: plan(CASE30, generators={"costs": path}),
    ):
        with pytest.raises(facts.InputError, match="loop"):
            use(loop)
    with pytest.raises(facts.InputError, match="back to itself"):
        facts.plan(loop)


def test_deeply_nested_json_is_bad_input(tmp_path):
    (tmp_path / "plan.json").write_text("[" * 200_000)
    with pytest.raises(facts.InputError, match="nested too deeply"):
        facts.read_plan(tmp_path)


def test_control_characters_are_spelt_out():
    assert printable("a\x1b[2J\nb\u202eé") == "a\\x1b[2J\\nb\\u202eé"
