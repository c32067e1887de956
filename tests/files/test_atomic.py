import itertools
import os
import subprocess
import sys
from pathlib import Path

import pytest

from powsybl_facts.adapters.files.atomic import atomic_file, atomic_folder, check_writable
from powsybl_facts.errors import InputError

OWNED = ["plan.json", "stale.*", "parts"]
USERS = {"notes.txt": "mine", "inputs/grid.m": "mine"}
OLD = {"plan.json": "old", "stale.csv": "old", "parts/a": "old"}
NEW = {"plan.json": "new", "fresh.csv": "new", "parts/b": "new"}


def fill(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def visible(folder):
    paths = [
        *folder.glob("[!.]*"),
        *(path for sub in folder.glob("[!.]*") if sub.is_dir() for path in sub.iterdir()),
    ]
    return {path.relative_to(folder).as_posix(): path.read_text() for path in paths if path.is_file()}


def publish(folder):
    with atomic_folder(folder, OWNED) as draft:
        fill(draft, NEW)


def test_a_new_folder_has_normal_permissions(tmp_path):
    publish(tmp_path / "a" / "out")
    (tmp_path / "plain").mkdir()
    assert visible(tmp_path / "a" / "out") == NEW
    assert (tmp_path / "a" / "out").stat().st_mode == (tmp_path / "plain").stat().st_mode
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "plain"]


@pytest.mark.parametrize("has_links", [True, False])
def test_the_current_directory_keeps_the_users_files(tmp_path, monkeypatch, has_links):
    def refuse(*_, **__):
        raise OSError("no symbolic links here")

    fill(tmp_path, OLD | USERS)
    monkeypatch.chdir(tmp_path)
    if not has_links:
        monkeypatch.setattr(Path, "symlink_to", refuse)
    publish(".")
    assert visible(Path()) == NEW | USERS
    assert not [path for path in tmp_path.rglob("*") if path.is_symlink() or path.name.startswith(".")]


def test_a_failure_changes_nothing(tmp_path):
    fill(tmp_path, OLD)
    with pytest.raises(KeyboardInterrupt), atomic_folder(tmp_path, OWNED) as draft:
        fill(draft, NEW)
        raise KeyboardInterrupt
    with pytest.raises(KeyboardInterrupt), atomic_file(tmp_path / "plan.json") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert visible(tmp_path) == OLD
    assert not list(tmp_path.glob(".*"))


DYING_RUN = """
import os, sys
from pathlib import Path
from powsybl_facts.adapters.files.atomic import atomic_folder

def die_in_time(event, _):
    global left
    if event in ("os.rename", "os.symlink", "os.remove", "ctypes.dlsym"):
        left -= 1
        if left < 0:
            os._exit(9)

left = int(sys.argv[2])
sys.addaudithook(die_in_time)
with atomic_folder(sys.argv[1], {owned}) as draft:
    for name, text in {new}.items():
        (draft / name).parent.mkdir(exist_ok=True)
        (draft / name).write_text(text)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can exchange a sub-folder atomically")
def test_dying_at_any_step_leaves_one_whole_run(tmp_path):
    seen = []
    for steps in itertools.count():
        folder = tmp_path / str(steps)
        fill(folder, OLD | USERS)
        script = DYING_RUN.format(owned=OWNED, new=NEW)
        code = subprocess.run([sys.executable, "-c", script, folder, str(steps)]).returncode
        seen.append(visible(folder))
        assert seen[-1] in (OLD | USERS, NEW | USERS)
        publish(folder)
        assert visible(folder) == NEW | USERS
        assert not any(path.is_symlink() for path in folder.iterdir())
        if code != 9:
            break
    assert code == 0
    assert OLD | USERS in seen and NEW | USERS in seen[:-1]


def test_a_file_is_replaced_and_keeps_its_mode(tmp_path):
    fill(tmp_path, {"a.txt": "old"})
    (tmp_path / "a.txt").chmod(0o640)
    mode = (tmp_path / "a.txt").stat().st_mode
    with atomic_file(tmp_path / "a.txt") as draft:
        draft.write_text("new")
    assert visible(tmp_path) == {"a.txt": "new"}
    assert (tmp_path / "a.txt").stat().st_mode == mode


def test_wrong_targets_are_refused(tmp_path):
    fill(tmp_path, {"file": "", "plan.json/mine": "mine"})
    with pytest.raises(InputError, match="needs a folder"):
        check_writable(tmp_path / "file")
    with pytest.raises(InputError, match="is a file"):
        check_writable(tmp_path / "file" / "out")
    with pytest.raises(InputError, match="not a file"):
        check_writable(tmp_path, folder=False)
    with pytest.raises(InputError, match="where a file is to be written"):
        publish(tmp_path)
    assert visible(tmp_path) == {"file": "", "plan.json/mine": "mine"}


def test_a_read_only_folder_is_refused(tmp_path):
    tmp_path.chmod(0o500)
    if os.access(tmp_path, os.W_OK):
        pytest.skip("this user may write anywhere")
    with pytest.raises(InputError, match="cannot be written"):
        check_writable(tmp_path / "out")


def test_the_next_run_clears_what_a_killed_one_left_but_not_what_a_live_one_has(tmp_path):
    script = (
        "import os, sys; from powsybl_facts.adapters.files.atomic import atomic_folder\n"
        "with atomic_folder(sys.argv[1]) as draft: (draft / 'half').touch(); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path / "out"]).returncode == 9
    assert len(list(tmp_path.iterdir())) == 1
    with atomic_folder(tmp_path / "slow") as slow:
        (slow / "kept").touch()
        with atomic_folder(tmp_path / "out") as draft:
            (draft / "whole").touch()
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["kept", "out", "slow", "whole"]
