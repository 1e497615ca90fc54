"""Draw the manual's pictures again, and store the notebooks with fresh outputs.

It needs the extra `test`. All runs twice, since a first run's time goes into compiling.
"""

import base64
import io
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
from nbclient import NotebookClient
from PIL import Image

import phasedask as ph

FOLDER = Path(__file__).parent


def smaller(png: bytes) -> bytes:
    """A chart has few colours, and with a palette takes a third of the bytes."""
    image, stream = Image.open(io.BytesIO(png)).convert("RGB"), io.BytesIO()
    image.quantize(96, Image.Quantize.FASTOCTREE).save(stream, "png", optimize=True)
    return stream.getvalue()


def draw_pictures() -> None:
    roads = ph.read_graph(FOLDER / "roads.csv", weight="km", directed=False)
    route = ph.shortest_paths(roads, "Harbour", targets=["Airport"], predecessors=True)
    values = np.random.default_rng(0).random(5_000_000)
    figures = {
        "route": route.plot(pos=pd.read_csv(FOLDER / "junctions.csv", index_col="name")),
        "rounds": ph.lis(values, runner=ph.Runner(shards=2)).trace.plot(),
    }
    for name, figure in figures.items():
        figure.savefig(stream := io.BytesIO())
        (FOLDER.parent / "docs" / "images" / f"{name}.png").write_bytes(smaller(stream.getvalue()))


def run_notebook(path: Path) -> None:
    """Standard error is left out, since it has progress bars and may have local paths."""
    notebook = nbformat.read(path, as_version=4)
    resources = {"metadata": {"path": str(FOLDER)}}
    NotebookClient(notebook, resources=resources, record_timing=False).execute()
    notebook.metadata.language_info = {"name": "python"}
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        for data in (
            output.data for output in cell.outputs if "image/png" in output.get("data", {})
        ):
            png = smaller(base64.b64decode(data["image/png"]))
            data["image/png"] = base64.b64encode(png).decode()
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for _ in range(2):
        draw_pictures()
        for path in sorted(FOLDER.glob("*.ipynb")):
            run_notebook(path)
