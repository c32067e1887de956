"""The package as users get it: from a wheel or a git URL, in an empty environment outside the checkout."""

import shutil
import subprocess
import sys
import venv
import zipfile

import pytest

from tests.cases import ROOT

SOURCES = ("powsybl_facts", "adapters", "networks")


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def contents(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def test_the_wheel_and_the_git_url_give_one_package_that_runs_the_example(tmp_path):
    if shutil.which("git") is None:
        pytest.skip("needs git")
    clone, elsewhere = tmp_path / "clone", tmp_path / "elsewhere"
    for folder in SOURCES:
        shutil.copytree(ROOT / folder, clone / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, clone)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init"], ["add", "."], [*identity, "commit", "--no-gpg-sign", "-m", "All"]):
        run("git", *arguments, cwd=clone)
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", f"git+{clone.as_uri()}", cwd=tmp_path)
    run(sys.executable, "-m", "build", cwd=clone)
    wheel = next(clone.glob("dist/*.whl"))

    packed = contents(wheel)
    assert packed == contents(next(tmp_path.glob("*.whl")))
    assert {name.split("/")[0] for name in packed if ".dist-info" not in name} == {"powsybl_facts"}
    assert "powsybl_facts/py.typed" in packed
    modules = [path.relative_to(clone) for folder in SOURCES for path in (clone / folder).rglob("*.py")]
    wanted = {f"powsybl_facts/{path.as_posix().removeprefix('powsybl_facts/')}" for path in modules}
    assert wanted <= set(packed)

    venv.create(elsewhere, with_pip=True)
    scripts = elsewhere / ("Scripts" if sys.platform == "win32" else "bin")
    run(scripts / "python", "-m", "pip", "install", "--no-compile", wheel, cwd=elsewhere)
    run(scripts / "powsybl-facts", "example", cwd=elsewhere)
    done = run(scripts / "powsybl-facts", "plan", "case30.m", "--study=peak.toml", "--out=out", cwd=elsewhere)
    assert done.stderr == ""
    assert "SVC-BUS-8" in (elsewhere / "out" / "report.html").read_text(encoding="utf-8")
