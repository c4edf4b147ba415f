"""`ddlab compare`."""

from typing import TYPE_CHECKING, Any

import click

from ddlab.cli.noise_options import noise_options
from ddlab.cli.options import echo_json, json_option
from ddlab.cli.pulse_options import pulse_from, pulse_options
from ddlab.cli.station_options import (
    STATION_HELP,
    check_drive_has_station,
    drive_option,
    opened_drive,
)

if TYPE_CHECKING:
    from ddlab.fidelity.compare import Comparison, Contender
    from ddlab.noise.models import Noise

ASK_FOR_NOISE = "Describe the noise, such as --t2-star 2us or --t1 20us."


@click.command()
@pulse_options
@noise_options
@click.option("--station", help=f"Compare the pulses as its drive delivers them. {STATION_HELP}")
@drive_option
@click.option("--method", default="auto", show_default=True, help="As for ddlab.predict.")
@click.option("--seed", default=0, show_default=True, help="For any Monte Carlo.")
@json_option
def compare(
    noise: "Noise | None",
    station: str | None,
    drive_name: str | None,
    method: str,
    seed: int,
    as_json: bool,
    **choice: Any,
) -> None:
    """Say whether a pulse beats plain and composite ones under your noise.

    It is set beside a square pulse of the same duration, and a square and a composite pulse of the
    same peak. The noise options add up. Without any, the noise is that of the station's drive.

    \b
      ddlab compare --angle pi/2 --max-rabi 20MHz --t2-star 2us
      ddlab compare --angle pi/2 --max-rabi 20MHz --station mock
    """
    if noise is None and station is None:
        raise click.UsageError(ASK_FOR_NOISE)
    check_drive_has_station(station, drive_name)

    from ddlab.compiler.compile import compile
    from ddlab.fidelity.compare import compare as compared

    pulse, gate = pulse_from(choice), None
    if station is not None:
        with opened_drive(station, drive_name) as drive:
            noise = drive.noise if noise is None else noise
            if noise is None:
                raise click.UsageError(f"The drive {drive.name} has no noise. {ASK_FOR_NOISE}")
            gate = compile(pulse, drive.target())
    assert noise is not None
    result = compared(gate or pulse, noise, method=method, seed=seed)
    if as_json:
        echo_json(comparison_as_json(result))
    else:
        click.echo(result)


def comparison_as_json(result: "Comparison") -> dict[str, object]:
    from ddlab.fidelity.compare import contenders_of, title_of

    rows = {
        name: {"title": title_of(result, name), **_row(contender)}
        for name, contender in contenders_of(result).items()
    }
    return {
        "noise": repr(result.pulse.prediction.noise),
        "winner": result.winner,
        "best": result.best,
        "verdict": result.verdict,
        **rows,
        "by_source": [{"noise": repr(k), "infidelity": v} for k, v in result.by_source.items()],
    }


def _row(contender: "Contender") -> dict[str, object]:
    from ddlab.fidelity.plain import received
    from ddlab.pulses.pulse import goal_angle

    pulse, prediction = received(contender.subject), contender.prediction
    return {
        "angle": goal_angle(pulse),
        "duration": pulse.duration,
        "peak_rabi": pulse.peak_rabi,
        "infidelity": prediction.infidelity,
        "stderr": prediction.stderr,
        "method": prediction.method,
    }
