"""Ready specs for controllers that take an envelope and make the carrier themselves."""

import math
from dataclasses import dataclass
from functools import partial

from ddlab import _checks
from ddlab.errors import InputError
from ddlab.hardware.awg_spec import AwgSpec

_BITS = 16
# An OPX's range ends one step short of its nominal volts, which makes a step a power of two.
_BELOW_NOMINAL = 1 - 2.0 ** (1 - _BITS)


@dataclass(frozen=True, kw_only=True)
class Controller:
    """One kind of output. It has either a `full_scale` in volts or a choice of powers."""

    name: str
    language: str
    sample_rate: float
    granularity: int
    min_samples: int
    max_samples: int | None = None
    max_waveforms: int | None = None
    full_scale: float | None = None
    power_setting: str = ""
    powers_dbm: range = range(0)
    any_power_between: bool = False


_opx = partial(Controller, language="QUA", sample_rate=1e9, granularity=4, min_samples=16)
_shf = partial(
    Controller,
    language="LabOne Q",
    sample_rate=2e9,
    granularity=16,
    min_samples=32,
    max_samples=98_304,
    power_setting="the signal's range in LabOne Q",
    powers_dbm=range(-30, 11, 5),
)

CONTROLLERS = {
    controller.name: controller
    for controller in (
        _opx(name="OPX+", full_scale=0.5 * _BELOW_NOMINAL),
        _opx(name="OPX1000 LF-FEM", full_scale=0.5 * _BELOW_NOMINAL),
        _opx(name="OPX1000 LF-FEM amplified", full_scale=2.5 * _BELOW_NOMINAL),
        _opx(
            name="OPX1000 MW-FEM",
            power_setting="the port's full_scale_power_dbm",
            powers_dbm=range(-11, 19),
        ),
        _shf(name="SHFSG"),
        _shf(name="SHFQC"),
        Controller(
            name="QCM-RF",
            language="Q1ASM",
            sample_rate=1e9,
            granularity=4,
            min_samples=4,
            max_samples=16_384 // 2,  # I and Q share one memory
            max_waveforms=1024 // 2,
            power_setting="the power of a tone of full amplitude, after the output's attenuator",
            powers_dbm=range(-80, 21),
            any_power_between=True,
        ),
    )
}


def controller_spec(
    model: str, *, full_scale_dbm: float | None = None, voltage_limit: float | None = None
) -> AwgSpec:
    """The `AwgSpec` of a controller that has its own oscillator, for a `Target`.

    Args:
        model: OPX+, OPX1000 LF-FEM, OPX1000 LF-FEM amplified, OPX1000 MW-FEM, SHFSG, SHFQC (its
            signal generator) or QCM-RF.
        full_scale_dbm: For a microwave output, the power into 50 Ω of an envelope of amplitude 1:
            `full_scale_power_dbm` on an MW-FEM and `range` on an SHFSG or SHFQC. On a QCM-RF it
            depends on the frequency and the attenuator, so measure it.
        voltage_limit: The envelope's size stays within this many peak volts.

    Examples:
        >>> spec = controller_spec("SHFSG", full_scale_dbm=10)
        >>> spec.sample_rate, spec.granularity, spec.full_scale
        (2000000000.0, 16, 1.0)
    """
    controller = CONTROLLERS[_checks.choice("model", model, CONTROLLERS, any_case=True)]
    return AwgSpec(
        sample_rate=controller.sample_rate,
        bits=_BITS,
        full_scale=_full_scale(controller, full_scale_dbm),
        granularity=controller.granularity,
        min_samples=controller.min_samples,
        max_samples=controller.max_samples,
        max_waveforms=controller.max_waveforms,
        voltage_limit=voltage_limit,
        name=controller.name,
    )


def peak_volts(dbm: float) -> float:
    """The amplitude of a tone of this power into 50 Ω."""
    return math.pow(10, (dbm - 10) / 20)


def _full_scale(controller: Controller, dbm: float | None) -> float:
    if controller.full_scale is not None:
        if dbm is not None:
            raise InputError(
                f"The {controller.name} has a fixed range of ±{controller.full_scale:.2g} V. Leave "
                "out full_scale_dbm; voltage_limit sets a lower limit."
            )
        return controller.full_scale
    if dbm is None:
        raise InputError(f"The {controller.name} needs full_scale_dbm: {controller.power_setting}.")
    dbm, powers = _checks.finite("full_scale_dbm", dbm), controller.powers_dbm
    if not (powers[0] <= dbm <= powers[-1] if controller.any_power_between else dbm in powers):
        steps = "" if controller.any_power_between else f" in steps of {powers.step}"
        raise InputError(
            f"full_scale_dbm of the {controller.name} runs from {powers[0]} to {powers[-1]}"
            f"{steps}, got {dbm:g}. It is {controller.power_setting}."
        )
    return peak_volts(dbm)
