"""Draw the tutorial's pictures by running the tutorial itself.

    python scripts/tutorial_pictures.py

Each figure that a Python block leaves open is saved as the image that follows the block.
"""

import contextlib
import io
import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

DOCS = Path(__file__).resolve().parents[1] / "docs"
FILE = re.compile(r'^```yaml title="(.+?)"\n(.*?)^```', re.M | re.S)
BLOCK = re.compile(r"^```python\n(.*?)^```\s*(?:!\[[^\]]*\]\((.+?)\))?", re.M | re.S)


def save_figure(path: Path) -> None:
    drawn = io.BytesIO()
    plt.savefig(drawn, dpi=90, bbox_inches="tight")
    plt.close("all")
    Image.open(drawn).convert("RGB").quantize(128).save(path, optimize=True)
    print(f"Saved {path}")


def main() -> None:
    plt.switch_backend("agg")
    plt.rcParams["figure.figsize"] = 7, 3.4
    page = (DOCS / "tutorial.md").read_text("utf-8")
    names = {"__name__": "__main__"}
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as work, contextlib.chdir(work):
        for name, text in FILE.findall(page):
            Path(name).write_text(text, "utf-8")
        for code, image in BLOCK.findall(page):
            exec(code, names)
            if image:
                save_figure(DOCS / image)


if __name__ == "__main__":
    main()
