"""The code in the README, the manual and the notebooks runs."""

import json
import re
import tomllib

import pytest

import sdcp_sm
from tests.conftest import ECDC, ROOT

MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [*MANUAL, *sorted(ROOT.glob("plugins/*/README.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
BLOCK = re.compile(
    r"```(?:\{code-cell\} )?python\n(?::\w+:[^\n]*\n)*(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL
)


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))],
    ids=lambda p: str(p.relative_to(ROOT)),
)
def test_page(page, tmp_path, monkeypatch, capsys):
    """A text block right after a Python block is what that block prints."""
    monkeypatch.chdir(tmp_path)
    before, names = sdcp_sm.list_parts(), {}
    for code, output in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(code, str(page), "exec"), names)
        printed = capsys.readouterr().out
        assert not output or printed.split() == output.split()
    assert sdcp_sm.list_parts().equals(before)


def test_every_page_is_listed():
    readme, index = (path.read_text("utf-8") for path in (MANUAL[0], ROOT / "docs" / "index.md"))
    linked = set(re.findall(r"\(docs/(\w+)\.md\)", readme))
    assert linked == {page.stem for page in MANUAL[1:]} - {"index"}
    assert linked | {f"notebooks/{path.stem}" for path in NOTEBOOKS} <= set(index.splitlines())


@pytest.mark.parametrize(
    "name", ["gallery", "guide", "reading", "threshold", "panels", "dynamic", "var", "tables"]
)
def test_build_runs_the_examples_of(name):
    text = (ROOT / "docs" / f"{name}.md").read_text("utf-8")
    assert text.startswith("---\nfile_format: mystnb\n")
    assert "```{code-cell}" in text
    assert "```python" not in text


def test_the_extra_docs_has_what_the_examples_import():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    listed = project["dependencies"] + project["optional-dependencies"]["docs"]
    pages = [text for page in MANUAL if "```{code-cell}" in (text := page.read_text("utf-8"))]
    code = "".join(code for text in pages for code, _ in BLOCK.findall(text))
    imported = set(re.findall(r"^(?:from|import) (\w+)", code, re.M)) - {"sdcp_sm"}
    assert imported <= {re.split("[<>=]", line)[0] for line in listed}


def test_citation_has_this_version():
    assert f"\nversion: {sdcp_sm.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.stem)
def test_saved_notebook_shows_no_warning(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert outputs
    assert not [o for o in outputs if o.get("name") == "stderr" or o["output_type"] == "error"]


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.stem)
def test_notebook(path, tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    if "SDCP_ECDC_CSV" in path.read_text("utf-8") and not ECDC.exists():
        pytest.skip("../shared/data/ecdc_cases.csv is absent")
    monkeypatch.setenv("SDCP_ECDC_CSV", str(ECDC))
    notebook = nbformat.read(path, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    printed = [output.get("text", "") for cell in cells for output in cell.outputs]
    assert not [text for text in printed if "Warning" in text]
