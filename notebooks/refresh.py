"""`make notebooks` runs this: it stores each notebook with its results, and nothing of the run."""

import os
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parent
SMALL_FIGURES = ["--InlineBackend.rc=figure.dpi=64"]


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(
        notebook, record_timing=False, coalesce_streams=True, extra_arguments=SMALL_FIGURES
    )
    client.execute(cwd=FOLDER)
    notebook.metadata.language_info = {"name": "python"}
    nbformat.write(notebook, path)


if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)
    for each in sorted(FOLDER.glob("*.ipynb")):
        refresh(each)
        print(f"Wrote {each.name}.")
