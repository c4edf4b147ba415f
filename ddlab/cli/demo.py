"""`ddlab demo`."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ddlab.cli.options import echo_json, json_option
from ddlab.cli.station_options import opened_drive
from ddlab.errors import InstrumentError

if TYPE_CHECKING:
    from ddlab.fidelity.compare import Comparison
    from ddlab.noise.models import Noise


@click.command()
@click.option(
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="ddlab-demo",
    show_default=True,
    help="The folder for the figure and the library.",
)
@json_option
def demo(output: Path, as_json: bool) -> None:
    """Take a second-order pi/2 pulse from design to archive, on a mock AWG.

    It needs no hardware and touches none.
    """
    import numpy as np

    import ddlab
    from ddlab.fidelity.compare import contenders_of
    from ddlab.files.atomic import write_bytes
    from ddlab.noise.models import parts_of

    with opened_drive("mock") as drive:
        gate = ddlab.compile(ddlab.design(np.pi / 2, order=2, duration=50e-9), drive.target())
        program = drive.deploy(gate)
        drive.play()
        played = drive.awg.ch1.output()
        noises = parts_of(drive.noise)
    if not np.array_equal(played[: gate.report.samples], gate.volts[0]):
        raise InstrumentError(f"{program.awg.name} does not play the volts that were compiled.")

    library = ddlab.Library(output / "pulses")
    record = library.add(gate, name="x90", noise=noises, tags=["demo"], reuse=True)
    library.log_deployment(record, instrument=program.awg.name)
    comparisons = [ddlab.compare(gate, noise) for noise in noises]
    figure = output / "demo.png"
    write_bytes(figure, _figure(comparisons[0], noises[0]))

    if as_json:
        rows = [
            {"noise": repr(noise)} | {k: c.infidelity for k, c in contenders_of(compared).items()}
            for noise, compared in zip(noises, comparisons, strict=True)
        ]
        files = {"figure": str(figure.resolve()), "library": str(library.path.resolve())}
        echo_json({"record": record.id, "infidelities": rows, **files})
        return
    click.echo(f"1. Designed {gate.pulse!r}\n")
    click.echo(f"2. Compiled it for {program.awg.name} of the mock station:\n{gate.report}\n")
    click.echo(
        f"3. Uploaded it and read {played.size} samples back; they are the compiled volts.\n"
    )
    click.echo("4. Predicted its infidelity beside plain pulses.")
    for compared in comparisons:
        click.echo(f"{compared}\n")
    click.echo(f"5. Archived it as x90 in {library.path.resolve()}")
    click.echo(f"   and saved the figure as {figure.resolve()}")


def _figure(comparison: "Comparison", noise: "Noise") -> bytes:
    """A PNG of the curve, the waveform and the infidelity. It needs no display."""
    import numpy as np
    from matplotlib.figure import Figure

    import ddlab

    gate = comparison.pulse.subject
    assert isinstance(gate, ddlab.Gate)
    figure = Figure(figsize=(13, 4), layout="constrained")
    curve, waveform, infidelity = figure.subplots(1, 3, width_ratios=[1, 1.25, 1.1])
    ddlab.plots.curve(gate, ax=curve).set_title("A closed curve of zero area")
    ddlab.plots.waveform(gate, ax=waveform).set_title("Its curvature is a π/2 pulse")
    contenders = {
        "corrected": gate,
        "not corrected": ddlab.compile(gate.pulse, gate.target, correct=False),
        "plain, same duration": comparison.same_duration.subject,
    }
    if comparison.same_peak:
        contenders["plain, same peak"] = comparison.same_peak.subject
    for label, subject in contenders.items():
        factors = np.geomspace(0.3, 60, 25)
        ddlab.plots.infidelity(subject, noise, factors=factors, ax=infidelity, label=label)
    infidelity.set(title="As delivered, under static detuning", ylim=(1e-10, 1))
    infidelity.legend(loc="upper left", fontsize="small", frameon=False)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=110)
    return png.getvalue()
