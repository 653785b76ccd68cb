"""Run the notebooks in place, and leave nothing of this machine in them."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def run(path):
    """The notebook with fresh outputs. Compile notices and warnings, on stderr, are dropped."""
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=300, record_timing=False, kernel_name="python3").execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    notebook.metadata = {
        "kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}
    }
    return notebook


if __name__ == "__main__":
    for path in sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb")):
        nbformat.write(run(path), path)
        print(path)
