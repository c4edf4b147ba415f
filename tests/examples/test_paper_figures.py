import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

SCRIPT = Path(__file__).parents[2] / "examples" / "paper_figures.py"


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(str(SCRIPT))


@pytest.mark.parametrize(
    "number", [1, 6, 9, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 3, 4, 5, 7, 8, 10))]
)
def test_each_figure_is_drawn_into_the_folder(example, number, tmp_path):
    example["main"]([str(tmp_path / "new"), "--quick", "--only", str(number)])
    (path,) = (tmp_path / "new").iterdir()
    assert path.name == f"figure_{number:02}.png"
    coloured = np.ptp(imread(path)[..., :3], axis=2) > 0.2  # empty axes are black on white
    assert coloured.sum() > 50


def test_the_minkowski_curves_are_lightlike(example):
    lines = example["figure_9"](True).axes[0].lines
    for line in lines[::2]:
        dx, dy, dt = np.diff(line.get_data_3d())
        assert np.hypot(dx, dy) == pytest.approx(dt, rel=1e-5)
    assert len(lines) == 4
