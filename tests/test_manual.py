"""The examples of the README and of docs/, and the notebooks, run as written."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import eh_cvx
from eh_cvx import closed_form
from eh_cvx.api.solvers import SOLVERS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("eh-cvx ")]


def names(path):
    return path.stem


def cases(pages):
    return [pytest.param(x, marks=pytest.mark.slow if x.stem == "studies" else ()) for x in pages]


@pytest.mark.parametrize("page", cases(x for x in PAGES if blocks(x, "python")), ids=names)
def test_python_examples(page, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", cases(filter(commands, PAGES)), ids=names)
def test_command_examples(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for arguments in commands(page):
        done = subprocess.run(
            [sys.executable, "-m", "eh_cvx", *arguments],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0 and done.stdout, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=names)
def test_links(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor and path.suffix == ".md":
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [
                re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings
            ]


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=names)
def test_notebooks(path):
    notebook = runpy.run_path(str(ROOT / "notebooks" / "refresh.py"))["run"](path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert '"image/png"' in path.read_text(encoding="utf-8")  # it is committed with its outputs


def test_the_readme_shows_the_formulation_as_it_is():
    (excerpt,) = blocks(ROOT / "README.md", "py")
    assert "C10" in excerpt and excerpt in (ROOT / "eh_cvx" / "formulation.py").read_text(
        encoding="utf-8"
    )


def test_the_derivation_links_to_each_functions_file():
    page = (ROOT / "docs" / "derivation.md").read_text(encoding="utf-8")
    links = re.findall(r"\[`(\w+)`\]\(\.\./(eh_cvx/[^)]+)\)", page)
    assert len(links) >= 12
    for name, path in links:
        assert f"\ndef {name}(" in (ROOT / path).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", ["architecture.md", "model.md"])
def test_the_files_that_are_named_exist(page):
    named = re.findall(r"`([\w/]+(?:\.py|/))`", (ROOT / "docs" / page).read_text(encoding="utf-8"))
    homes = ROOT, ROOT / "eh_cvx", ROOT / "tests" / "data"
    assert named and not [n for n in named if not any((home / n).exists() for home in homes)]


def test_the_table_of_solvers_is_the_codes():
    rows = re.findall(
        r"(?m)^\| (`.*?) \|.*\| (1e-\d) \|(.*)\|$",
        (ROOT / "docs" / "solvers.md").read_text(encoding="utf-8"),
    )
    stated = {
        name: (float(tolerance), set(filter(None, covers.strip().split(", "))))
        for cell, tolerance, covers in rows
        for name in re.findall(r"`(\w+)`", cell)
    }
    assert stated == {name: (row.tolerance, row.covers) for name, row in SOLVERS.items()}


def test_the_readme_shows_what_its_first_example_prints(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(blocks(ROOT / "README.md", "python")[0], {})
    shown, printed = blocks(ROOT / "README.md", "text")[0], capsys.readouterr().out
    assert all(line.split(" (gap")[0] in printed for line in shown.splitlines()[:-1])


def test_the_reference_has_every_public_name_and_field():
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    public = {*eh_cvx.__all__, "rl.Environment", *(f"closed_form.{n}" for n in closed_form.__all__)}
    assert public - {"__version__"} <= set(re.findall(r"::: eh_cvx\.(.*)", page))
    renewed = runpy.run_path(str(ROOT / "docs" / "hooks.py"))["with_tables"](page)
    assert page == renewed, "run python docs/hooks.py"
    assert all(f"| `{name}` |" in page for name in eh_cvx.Scenario.model_fields)
