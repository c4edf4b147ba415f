"""The reference and the docstrings leave out nothing that is public."""

import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest
from qcodes.instrument import Instrument

import ddlab
import ddlab_drivers
from ddlab.cli.main import cli
from ddlab_drivers.drives.pulse_settings import PulseSettings
from test_public_api import RESULTS, commands, is_instrument, parameters, settings

ROOT = Path(__file__).parents[1]
RESULT_CLASSES = [getattr(import_module(m), key) for m, keys in RESULTS.items() for key in keys]


def public_objects(module):
    for key in module.__all__:
        thing = getattr(module, key)
        if inspect.ismodule(thing):
            yield from public_objects(thing)
        else:
            yield f"{module.__name__}.{key}", thing


PUBLIC = dict(public_objects(ddlab)) | dict(public_objects(ddlab_drivers))


def page(name):
    return (ROOT / "docs" / "reference" / name).read_text("utf-8")


def sections(name):
    """The text under each heading of a page, by the heading's anchor."""
    _, *parts = re.split(r"^#+ (.*)\n", page(name), flags=re.M)
    anchors = [heading.lower().replace(" ", "-") for heading in parts[::2]]
    return dict(zip(anchors, parts[1::2], strict=True))


def quoted(text):
    return set(re.findall(r"`([\w-]+)`", text))


def test_each_command_has_a_section_with_exactly_its_flags():
    found = sections("commands.md")
    for name, options in list(commands("ddlab", cli))[1:]:
        text = found[name.replace(" ", "-")]
        text += "".join(found[shared] for shared in re.findall(r"\(#(\w+-flags)\)", text))
        described = {word for word in quoted(text) if word.startswith("--")}
        assert described == {flag for flag in options if flag.startswith("--")}, name


@pytest.mark.parametrize("name", [name for name in PUBLIC if is_instrument(PUBLIC[name])])
def test_each_key_of_an_instrument_is_in_its_table(name):
    found = sections("station-keys.md")
    found["awg"] = found["every-awg"]
    text = "".join(found.get(base.__name__.lower(), "") for base in PUBLIC[name].__mro__)
    first_cells = "".join(re.findall(r"^\|[^|]*", text, flags=re.M))
    assert set(settings(PUBLIC[name])) - {"name", "**"} <= quoted(first_cells)


def test_each_pulse_parameter_is_in_its_table():
    text = sections("station-keys.md")["pulse-parameters"]
    first_cells = "".join(re.findall(r"^\|[^|]*", text, flags=re.M))
    assert quoted(first_cells) == {field.name for field in dataclasses.fields(PulseSettings)}


@pytest.mark.parametrize(
    ("module", "base"), [("lines", "Line"), ("couplings", "Coupling"), ("noise", "Noise")]
)
def test_each_type_of_a_station_file_has_a_row_with_exactly_its_keys(module, base):
    rows = re.findall(r"^\| `(\w+)` \|([^|]*)", sections("station-keys.md")[module], flags=re.M)
    kinds = {
        kind.__name__: set(parameters(kind))
        for _, kind in public_objects(getattr(ddlab, module))
        if issubclass(kind, PUBLIC[f"ddlab.{module}.{base}"])
        and kind.__name__ not in (base, "Chain", "Sum")  # a file writes the last two as lists
    }
    assert {name: quoted(keys) for name, keys in rows} == kinds


def test_each_keyword_of_a_measured_line_is_listed():
    keywords = set(parameters(ddlab.load_line)) - {"path"}
    assert keywords <= quoted(sections("station-keys.md")["lines"])


def test_each_shipped_station_is_listed():
    shipped = {file.stem for file in (ROOT / "station_configs").glob("*.yaml")}
    assert shipped
    assert shipped <= quoted(sections("station-keys.md")["the-shipped-stations"])


def test_the_api_page_shows_each_public_object_once_and_gives_each_of_its_names():
    shown = re.findall(r"^::: (\S+)", page("api.md"), flags=re.M)
    assert sorted(id(PUBLIC[name]) for name in shown) == sorted(set(map(id, PUBLIC.values())))
    assert set(PUBLIC) - set(shown) <= set(re.findall(r"`([\w.]+)`", page("api.md")))


def public_callables():
    """Each public function, class and method by name, with no method of a base class twice."""
    found = {}
    for name, thing in PUBLIC.items():
        found.setdefault(thing, name)
        for key in dir(thing) if inspect.isclass(thing) else ():
            member = getattr(thing, key, None)
            member = getattr(member, "__func__", member)
            ours = inspect.isfunction(member) and member.__module__.startswith("ddlab")
            if ours and not key.startswith("_") and not hasattr(Instrument, key):
                found.setdefault(member, f"{name}.{key}")
    return {name: thing for thing, name in found.items()}


def unnamed_arguments(thing):
    """The arguments that a docstring has neither in backticks nor at the head of an entry."""
    if thing in RESULT_CLASSES or (inspect.isclass(thing) and issubclass(thing, BaseException)):
        return []
    text = inspect.getdoc(thing)
    heads = re.findall(r"^ +(\w+):", text, flags=re.M)
    named = {*re.findall(r"`(\w+)[`=(.]", text), *heads, "self", "cls"}
    if is_instrument(thing):
        named |= {"name", "kwargs"}  # as for every QCoDeS instrument
    arguments = inspect.signature(thing.__init__ if is_instrument(thing) else thing).parameters
    return [name for name in arguments if name not in named and not name.startswith("_")]


def test_each_docstring_names_every_argument():
    callables = public_callables()
    assert {"ddlab.design", "ddlab.Pulse.from_samples", "ddlab_drivers.Awg.play"} <= set(callables)
    assert [name for name, thing in callables.items() if not thing.__doc__] == []
    missing = {name: unnamed_arguments(thing) for name, thing in callables.items()}
    assert {name: arguments for name, arguments in missing.items() if arguments} == {}


def test_an_argument_that_is_only_a_word_of_the_prose_does_not_count():
    def turn(angle, axis, duration, order):
        """Turn by an angle about `axis`.

        Args:
            duration: In seconds, at any order.
        """

    assert unnamed_arguments(turn) == ["angle", "order"]
