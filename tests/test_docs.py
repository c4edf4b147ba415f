"""Every Python block of the README and the manual runs, and every example in a docstring.

A block that opens with ```yaml title="name.yaml" is a file that the reader saves and loads.
"""

import doctest
import re
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from qcodes.instrument import Instrument

from support.vendors import offline_for

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.M | re.S)
SAVED_FILE = re.compile(r'^```yaml title="(.+?)"\n(.*?)^```', re.M | re.S)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
COSTLY = re.compile(r"ddlab\.optimize\(|calibrate\.\w+\(")  # searches and calibrations


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * any(map(COSTLY.search, blocks)))
        for page in PAGES
        if (blocks := BLOCK.findall(page.read_text("utf-8")))
    ],
    ids=lambda page: page.name,
)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # as for a reader with a wheel and no clone
    text = page.read_text("utf-8")
    for name, content in SAVED_FILE.findall(text):
        Path(name).write_text(content, "utf-8")
        assert f'load_station("{name}")' in "".join(BLOCK.findall(text))
    names = {"__name__": "__main__"}
    try:
        with offline_for(text):
            for block in BLOCK.finditer(text):
                lines_before = "\n" * text.count("\n", 0, block.start(1))
                exec(compile(lines_before + block[1], str(page), "exec"), names)
    finally:
        Instrument.close_all()
        plt.close("all")


def test_the_links_of_the_readme_lead_to_files():
    """MkDocs checks those of the manual, but does not read the README."""
    links = re.findall(r"\]\((?!https://)([^)#]+)", (ROOT / "README.md").read_text("utf-8"))
    assert links
    assert [link for link in links if not (ROOT / link).is_file()] == []


@pytest.mark.parametrize(
    "module",
    [
        ".".join(file.relative_to(package.parent).with_suffix("").parts)
        for package in (ROOT / "ddlab", ROOT / "drivers" / "ddlab_drivers")
        for file in sorted(package.rglob("*.py"))
        if ">>> " in file.read_text("utf-8")
    ],
)
def test_the_examples_in_docstrings_hold(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    try:
        results = doctest.testmod(import_module(module))
    finally:
        Instrument.close_all()
        plt.close("all")
    assert results.attempted
    assert not results.failed
