"""The manual's examples run, its links lead somewhere, and its references are complete."""

import importlib
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path

import pytest

import powsybl_facts as facts
from powsybl_facts.adapters.equipment.kinds import DEVICE_KINDS
from powsybl_facts.adapters.records.plan import Device, PlanFile, Violation
from powsybl_facts.adapters.records.section import Section
from powsybl_facts.cli import main
from powsybl_facts.cli.commands import app
from powsybl_facts.networks import example_files
from tests.cases import ROOT
from tests.environments import write_short_sandbox

PAGES = [ROOT / "README.md", ROOT / "networks" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.M | re.S)
# Commands that other tests run: this suite itself, tests/install and tests/workers/test_dask.py.
TESTED_ELSEWHERE = re.compile(r"(make|pip|dask) |.* --scheduler ")


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def run_command(line, monkeypatch):
    words = shlex.split(line, comments=True)
    if words[:2] == ["python", "-m"]:
        assert find_spec(words[2]), line  # A benchmark, which takes minutes.
    elif not TESTED_ELSEWHERE.match(line):
        assert words[0] == "powsybl-facts", line
        monkeypatch.setattr(sys, "argv", words)
        with pytest.raises(SystemExit) as ended:
            main()
        expected = re.search(r"# exits (\d)", line)
        assert ended.value.code == (int(expected[1]) if expected else 0), line


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8"))], ids=lambda p: p.name
)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    if page.name == "grid2op.md":
        grid2op = find_spec("grid2op") or pytest.skip("needs the grid2op extra, in an environment of its own")
        write_short_sandbox(Path(grid2op.origin).parent / "data", tmp_path / "env")
    monkeypatch.chdir(tmp_path)
    for path in example_files().values():
        shutil.copy(path, tmp_path)
    if page.name == "verification.md":
        facts.plan("case30.m", "peak.toml").save("out")
    printed = None
    for language, file, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if file:
            (tmp_path / file).write_text(code, encoding="utf-8")
        if language == "toml":
            facts.Study(**tomllib.loads(code))
        elif language == "python":
            # In a process of its own, since Java keeps the working directory that it started in.
            done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
        elif language == "sh":
            for line in code.splitlines():
                run_command(line, monkeypatch)
            printed = capsys.readouterr().out
        elif language == "text" and printed:
            assert " ".join(code.split()) in " ".join(printed.split())
        else:
            assert language == "text" or file, f"nothing uses this {language} block"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_references_name_every_key_field_command_and_page():
    sections = [facts.Study, *Section.__subclasses__(), *(kind.table for kind in DEVICE_KINDS.values())]
    wanted = {
        "study.md": [key for section in sections for key in section.model_fields],
        "plan-file.md": [key for record in (PlanFile, Device, Violation) for key in record.model_fields],
        "commands.md": [
            *facts.__all__,
            *(command.name or command.callback.__name__ for command in app.registered_commands),
        ],
    }
    for name, words in wanted.items():
        quoted = " ".join(re.findall(r"`[^`\n]+`", text_of(name)))
        assert [word for word in words if not re.search(rf"\b{word}\b", quoted)] == [], name
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[2:] if f"docs/{page.name}" not in readme] == []


def test_the_formulation_names_functions_that_exist():
    owners = {}
    for path in (ROOT / "powsybl_facts" / "core").rglob("[a-z]*.py"):
        module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
        owners |= {path.stem: module} | {k: v for k, v in vars(module).items() if isinstance(v, type)}
    named = re.findall(r"`(\w+)\.(\w+)`", text_of("formulation.md"))
    assert named
    assert [f"{owner}.{name}" for owner, name in named if not hasattr(owners.get(owner), name)] == []
