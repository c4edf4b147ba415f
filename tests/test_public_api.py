"""The public API is a promise: what `public_api.json` records must keep working.

Run this file to record additions. It never drops or changes an entry.
"""

import dataclasses
import inspect
import json
from importlib import import_module
from pathlib import Path

import click
import pytest
from qcodes.instrument import Instrument

import ddlab
import ddlab_drivers
from ddlab.cli.main import cli

RECORD = Path(__file__).with_name("public_api.json")
# Users get these from public calls, so their members are promised and their constructors are not.
RESULTS = {
    "ddlab.export": ["LabOneQGates", "QuaGates"],
    "ddlab.lines": ["LineFit"],
    "ddlab": [
        *("Curve", "Pulse", "Gate", "Report", "Stage", "Program", "Step", "Waveform"),
        *("Prediction", "Comparison", "Contender", "Record", "Records", "Deployment", "Problem"),
    ],
    "ddlab_drivers": ["AwgChannel", "Emulator", "Playback", "Segment"],
    "ddlab_drivers.calibrate": ["Calibration"],
    "ddlab_drivers.check": ["Finding", "OutputCheck", "TraceCheck"],
}
INTERNAL = {"timing", "carrier", "widths", "turns", "heading", "start_x", "start_y"}
INTERNAL |= {"origin", "averaged", "step_points", "sweep_points"}  # a LineFit's, for its plots


def parameters(function):
    found = {}
    for place, (name, p) in enumerate(inspect.signature(function).parameters.items()):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            found["*" if p.kind == p.VAR_POSITIONAL else "**"] = "optional"
        elif name != "self" and not name.startswith("_"):
            default = "required" if p.default is p.empty else f"default {p.default!r}"
            key = str(place) if p.kind == p.POSITIONAL_ONLY else name
            found[key] = default + ("" if p.kind == p.KEYWORD_ONLY else f", at {place}")
    return found


def is_instrument(thing):
    return inspect.isclass(thing) and issubclass(thing, Instrument)


def settings(kind):
    """The keys of a station file, some of which a driver hands on to its base class."""
    own = [base for base in reversed(kind.__mro__) if base.__module__.startswith("ddlab")]
    inits = [parameters(vars(base)["__init__"]) for base in own if "__init__" in vars(base)]
    return {key: how for init in inits for key, how in init.items()}


def members(name, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("ddlab")]
    names = {key for base in own for key in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    for key in sorted(names - INTERNAL):
        if not key.startswith("_"):
            member = getattr(kind, key, None)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            yield f"{name}.{key}", parameters(member) if is_method else {}


def python_names(module, results):
    for key in module.__all__:
        name, thing = f"{module.__name__}.{key}", getattr(module, key)
        if inspect.ismodule(thing):
            yield from python_names(thing, results)
        elif inspect.isclass(thing) and (issubclass(thing, BaseException) or thing in results):
            yield name, {}
        else:
            yield name, settings(thing) if is_instrument(thing) else parameters(thing)
            yield from members(name, thing) if inspect.isclass(thing) else ()


def commands(name, command):
    yield (
        name,
        {
            flag: "required" if option.required else "optional"
            for option in command.params
            for flag in option.opts
        },
    )
    if isinstance(command, click.Group):
        context = click.Context(command)
        for key in command.list_commands(context):
            yield from commands(f"{name} {key}", command.get_command(context, key))


def station_parameters():
    station = ddlab_drivers.load_station("mock")
    try:
        for instrument in station.components.values():
            for part in (instrument, *instrument.submodules.values()):
                for key, parameter in part.parameters.items():
                    yield f"{type(part).__name__} parameter {key} ({parameter.unit})", {}
    finally:
        station.close_all_registered_instruments()


def current_api():
    results = [getattr(import_module(m), k) for m, keys in RESULTS.items() for k in keys]
    api = dict(python_names(ddlab, results)) | dict(python_names(ddlab_drivers, results))
    for kind in results:
        api |= members(kind.__name__, kind)
    return api | dict(commands("$ ddlab", cli)) | dict(station_parameters())


def breaks(promised, now):
    for name, old in promised.items():
        if name not in now:
            yield f"{name} is gone"
            continue
        for key, new in now[name].items():
            if new != old.get(key, new) or (key not in old and new.startswith("required")):
                yield f"{name}: {key} was {old.get(key, 'absent')} and is {new}"
        yield from (f"{name}: {key} is gone" for key in old if key not in now[name])


def test_nothing_promised_has_changed_and_nothing_is_public_by_accident():
    promised, now = json.loads(RECORD.read_text("utf-8")), current_api()
    assert list(breaks(promised, now)) == []
    assert now == promised, "New public names: record them with python tests/test_public_api.py"


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        ({}, True),
        ({"f": {}}, True),
        ({"f": {"x": "required, at 1"}}, True),
        ({"f": {"x": "required, at 0", "y": "required"}}, True),
        ({"f": {"x": "required, at 0", "y": "default 1"}, "g": {}}, False),
    ],
)
def test_what_counts_as_a_break(now, broken):
    assert any(breaks({"f": {"x": "required, at 0"}}, now)) == broken


if __name__ == "__main__":
    api = current_api()
    if RECORD.exists() and (found := list(breaks(json.loads(RECORD.read_text("utf-8")), api))):
        raise SystemExit("\n".join(found))
    rows = ",\n".join(f"{json.dumps(name)}: {json.dumps(api[name])}" for name in sorted(api))
    RECORD.write_text(f"{{\n{rows}\n}}\n", "utf-8")
