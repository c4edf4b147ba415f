import runpy
from pathlib import Path

import pytest
import qcodes

EXAMPLE = Path(__file__).parents[2] / "examples" / "double_dot.py"


@pytest.mark.slow
def test_both_spins_give_back_their_dephasing_time(tmp_path):
    earlier = qcodes.config.core.db_location
    try:
        found = runpy.run_path(str(EXAMPLE))["main"](["--output", str(tmp_path)])
    finally:
        qcodes.Instrument.close_all()
        qcodes.config.core.db_location = earlier
    assert found == pytest.approx({"q1": 1.8e-6, "q2": 0.9e-6}, rel=0.15)
    assert (tmp_path / "double_dot.png").is_file()
