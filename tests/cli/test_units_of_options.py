"""Every option with a unit, in every command, notices a unit that is lost or split off."""

import json

import click
import pytest

from ddlab.cli.main import cli, main

UNITS = {"time": "ns", "frequency": "MHz", "angle": "deg", "number": "pi"}
GOOD = {"time": "1us", "frequency": "1MHz"}


def values_with_units(command=cli, words=()):
    """The words that lead up to each such value, its kind, and the values that follow it."""
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from values_with_units(command.get_command(context, name), (*words, name))
    for option in command.params:
        kinds = [kind.name for kind in getattr(option.type, "types", [option.type])]
        for n, kind in enumerate(kinds):
            if kind in UNITS:
                others = [GOOD.get(other) for other in kinds]
                yield [*words, option.opts[0], *others[:n]], kind, others[n + 1 :]


def test_a_space_before_the_unit_is_named_everywhere(capsys):
    values = list(values_with_units())
    assert {words[0] for words, _, _ in values} >= {
        "design",
        "compare",
        "deploy",
        "draw",
        "library",
    }
    for words, kind, after in values:
        assert main([*words, "400", UNITS[kind], *after]) == 2
        assert capsys.readouterr().err.endswith(f"Write 400{UNITS[kind]}.\n"), words


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("design --angle pi --duration=400 ns", "400ns"),
        ("design --angle -90 ° --duration 1us", "-90°"),
        ("library list --duration 0.4 µs pulses", "0.4µs"),
    ],
)
def test_a_space_is_named_however_the_option_is_written(capsys, words, advice):
    assert main(words.split()) == 2
    assert capsys.readouterr().err.endswith(f"Write {advice}.\n")


def test_a_bare_one_gets_a_warning_everywhere(capsys):
    for words, kind, after in values_with_units():
        if kind in GOOD:
            # The unreadable value stops the command before it starts.
            stop = [{"draw": "--port", "optimize": "--seed"}.get(words[0], "--order"), "x"]
            assert main([*words, "1", *after, *stop]) == 2
            warned = f"1 has no unit, so it is read as 1 {'s' if kind == 'time' else 'Hz'}."
            assert (warned in capsys.readouterr().err) == (words[-1] != "--f-low"), words


@pytest.mark.parametrize("options", ["--duration 400", "--max-rabi 20MHz --rise-time 2"])
def test_a_bare_time_too_long_for_a_pulse_is_refused(capsys, options):
    assert main(["design", "--angle", "pi/2", *options.split()]) == 1
    assert "Times are in seconds" in capsys.readouterr().err


def test_a_bare_number_keeps_its_meaning_after_the_warning(capsys):
    assert main(["design", "--angle", "pi/2", "--max-rabi", "5", "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["peak_rabi"] == pytest.approx(5)
    assert printed.err.startswith("warning: --max-rabi 5 has no unit")
    assert "5MHz" in printed.err


@pytest.mark.parametrize(
    "options",
    [
        "--duration 50e-9 --t2-star 2e-6",
        "--max-rabi 2e7 --min-rabi 0 --t1 2s --detuning -1e5",
        "--duration 50ns --sigma 5Hz --telegraph 1e4 1e-6",
    ],
)
def test_a_stated_unit_or_a_plausible_number_is_taken_in_silence(capsys, options):
    assert main(["compare", "--angle", "pi/2", *options.split()]) == 0
    assert capsys.readouterr().err == ""


def test_a_library_that_is_named_like_a_unit_can_still_be_listed(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pulse = ["--angle", "pi/2", "--duration", "50ns"]
    assert main(["design", *pulse, "--library", "s", "--name", "x90"]) == 0
    for words in (["--duration", "50e-9", "s"], ["--duration", "50ns", "s"]):
        capsys.readouterr()
        assert main(["library", "list", *words]) == 0
        assert "x90" in capsys.readouterr().out
