"""A Qblox module's parameters as settings, and the filters that must leave an output alone."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from ddlab_drivers.awg.hooks import Setting

CODE = 2**-14  # what the instrument may round away, as a fraction of full scale
_FILTERS = ("fir", "exp0", "exp1", "exp2", "exp3", "ihp")


def setting_of(parameter: Any, wanted: object, *, ours: bool) -> Setting:
    return Setting(parameter.full_name, wanted, parameter, parameter if ours else None, CODE)


def _stages(module: Any, port: str) -> dict[str, str]:
    """How each predistortion filter of an output or a marker is set."""
    stages = {}
    for name in _FILTERS:
        with suppress(KeyError):  # an older package or an older firmware lacks it
            stages[name] = module.parameters[f"{port}_{name}_config"]()
    return stages


def _filters(module: Any, out: int, state: str) -> list[str]:
    return [name for name, found in _stages(module, f"out{out}").items() if found == state]


def filter_settings(module: Any, out: int, first: int, marker: int | None) -> Iterator[Setting]:
    """Nothing reshapes the output, and it and its marker are as late as the output `first`."""
    delaying = _filters(module, first, "delay_comp")
    yield Setting(
        f"the list of filters on out{out}",
        [],
        lambda: [f"out{out}_{name}_config" for name in _filters(module, out, "enabled")],
    )
    if (net_zero := module.parameters.get(f"out{out}_net_zero_pulse_en")) is not None:
        yield setting_of(net_zero, False, ours=False)
    delays = partial(_filters, module, out, "delay_comp")
    yield Setting(f"the list of filters at delay_comp on out{out}", delaying, delays)
    for name in _stages(module, f"marker{marker}") if marker is not None else ():
        state = "delay_comp" if name in delaying else "bypassed"
        yield setting_of(module.parameters[f"marker{marker}_{name}_config"], state, ours=True)
