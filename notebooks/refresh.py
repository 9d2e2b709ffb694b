"""Run every notebook in place, so that it shows its pictures when it is opened."""

from pathlib import Path

import nbclient
import nbformat

for path in sorted(Path(__file__).parent.glob("*.ipynb")):
    notebook = nbclient.execute(nbformat.read(path, 4), cwd=path.parent, timeout=600, record_timing=False)
    nbformat.write(notebook, path)
    print(f"Ran {path.name}")
