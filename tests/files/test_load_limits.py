"""A table past its reader's limit is refused before it is parsed, and one at the limit is not."""

import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddlab
from ddlab.errors import LimitError
from ddlab.files.tables import text_layout
from ddlab.files.tables.headings import X, Y
from ddlab.files.tables.table import read_table


@pytest.mark.parametrize(
    ("load", "name", "most"),
    [
        (ddlab.load_line, "a.csv", 2_000_000),
        (ddlab.load_line, "a.s2p", 2_000_000),
        (ddlab.load_pulse, "a.csv", 1_000_001),
        (ddlab.load_pulse, "a.json", 1_000_001),
        (ddlab.load_spectrum, "a.csv", 1_000_000),
        (ddlab.load_curve, "a.csv", 100_000),
    ],
)
def test_one_row_too_many_is_refused_in_little_memory(tmp_path, load, name, most):
    path = tmp_path / name
    content = {
        ".csv": "a,b\n" + "1.5,2.5\n" * (most + 1),
        ".s2p": "# Hz S RI R 50\n" + "1 0 0 1 0\n" * (most + 1),
        ".json": '{"a": [' + "1.5," * most + "1.5]}",
    }
    path.write_text(content[path.suffix])
    tracemalloc.start()
    try:
        with pytest.raises(LimitError, match=f"{name} has more than the limit of {most:,} rows"):
            load(path)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 4 * path.stat().st_size + 2e6  # lines or numbers as objects take 8 to 70 times


@pytest.mark.parametrize("form", ["csv", "json", "npy"])
def test_the_limit_is_exact(tmp_path, form):
    path, values = tmp_path / f"a.{form}", np.arange(10_000.0).reshape(-1, 2)
    if form == "csv":
        np.savetxt(path, values, delimiter=",", header="x,y", footer="end")
    elif form == "json":
        path.write_text(json.dumps({"x": values[:, 0].tolist(), "y": values[:, 1].tolist()}))
    else:
        np.save(path, values)
    assert read_table(path, [X, Y], most_rows=5000).numbers(1)[-1] == 9999
    with pytest.raises(LimitError, match="4,999 rows"):
        read_table(path, [X, Y], most_rows=4999)


SKIPPED = ["", " ", ",,", '"",""', "# a, b", " % 1,2", '"! note"', "// 3,4", "\xa0#x"]


@settings(max_examples=40)
@given(
    above=st.integers(0, 30),
    below=st.integers(0, 30),
    gaps=st.lists(st.lists(st.sampled_from(SKIPPED), max_size=2), min_size=40, max_size=40),
)
def test_what_is_skipped_never_counts_as_a_row(above, below, gaps):
    rows = [line for n, gap in enumerate(gaps) for line in (f"{n},1", *gap)]
    text = "\n".join(["title"] * above + ["x,y"] + rows + ["end"] * below)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_layout, "_END_LINES", 15)
        assert len(text_layout.find_table(text, "a", lambda _: True, 40)[1]) == 40
        with pytest.raises(LimitError):
            text_layout.find_table(text, "a", lambda _: True, 39)
