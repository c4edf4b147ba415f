import numpy as np
import pytest

import ddlab
from ddlab.errors import InputError


def test_a_step_of_an_opx_is_a_power_of_two():
    spec = ddlab.controller_spec("opx+", voltage_limit=0.2)
    assert (spec.name, spec.volts_per_code, spec.voltage_limit) == ("OPX+", 2.0**-16, 0.2)


@pytest.mark.parametrize(
    ("model", "dbm"), [("SHFSG", -30), ("SHFQC", 10), ("OPX1000 MW-FEM", -11), ("QCM-RF", 3.7)]
)
def test_a_tone_of_full_scale_has_the_given_power(model, dbm):
    volts = ddlab.controller_spec(model, full_scale_dbm=dbm).full_scale
    assert 10 * np.log10(volts**2 / 2 / 50 / 1e-3) == pytest.approx(dbm)


@pytest.mark.parametrize(
    ("model", "dbm", "message"),
    [
        ("SHFGS", 0, "Did you mean 'SHFSG'"),
        ("SHFSG", None, "needs full_scale_dbm: the signal's range"),
        ("SHFSG", 3, "from -30 to 10 in steps of 5"),
        ("OPX1000 MW-FEM", 0.5, "in steps of 1"),
        ("QCM-RF", 50, "from -80 to 20, got 50"),
        ("QCM-RF", np.nan, "finite"),
        ("OPX+", 4, "fixed range of ±0.5 V"),
    ],
)
def test_a_setting_that_the_controller_lacks_is_refused(model, dbm, message):
    with pytest.raises(InputError, match=message):
        ddlab.controller_spec(model, full_scale_dbm=dbm)
