import nbformat
from nbclient import NotebookClient

from tests.support import ROOT

CHECKS = """
sent = comparison.table.transmissions
assert sent["triggered"] < sent["always"] / 20
assert list(comparison.table.guarantee) == ["none", "proved", "none"]
assert comparison.table.final_error["triggered"] < 0.05
assert list(table.status) == ["complete"] * 4
assert run.result.summary["guarantee"]["level"] == "timing only"
"""


def test_the_tutorial_runs_in_a_kernel_and_everything_shows_itself(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", as_version=4)
    shown = [cell for cell in notebook.cells if cell.cell_type == "code"][1:]
    notebook.cells.append(nbformat.v4.new_code_cell(CHECKS))
    NotebookClient(notebook, timeout=3000, resources={"metadata": {"path": tmp_path}}).execute()
    for cell in shown:
        (output,) = (each for each in cell.outputs if each.output_type != "stream")
        assert ("image/png" if cell.source.endswith(".plot()") else "text/html") in output.data
    nbformat.write(notebook, tmp_path / "shown.ipynb")
