"""`ddlab emulate`: a stand-in for a VISA instrument."""

import json
from contextlib import suppress
from time import sleep

import click

from ddlab.cli.options import json_option


@click.command(short_help="Stand in for a Tektronix or Keysight AWG, to rehearse a script.")
@click.argument("model")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=15025,
    show_default=True,
    help="The port on 127.0.0.1; 0 takes any free one.",
)
@click.option(
    "--fault",
    type=click.Choice(["timeout", "disconnect", "memory_full"]),
    help="Make the first upload fail in this way.",
)
@json_option
def emulate(model: str, port: int, fault: str | None, as_json: bool) -> None:
    """Stand in for an AWG until Ctrl-C. Only this computer can connect.

    MODEL is one such as AWG70002A, AWG5208, AWG5014C, 33522B or 33622A. The station files that
    come with ddlab for these instruments have the default port as their address.

    \b
    Example:
      ddlab emulate AWG5208
      python -c "import ddlab_drivers; ddlab_drivers.load_station('tektronix_awg5208')"
    """
    from ddlab_drivers.simulation import emulator_server as server

    with server.emulate(model, port=port) as emulator, suppress(KeyboardInterrupt):
        if fault:
            emulator.inject(fault)
        if as_json:  # on one line, so that a script can read it and go on
            click.echo(json.dumps({"model": model.upper(), "address": emulator.address}))
        else:
            click.echo(f"Emulating the {model.upper()} at {emulator.address}. Ctrl-C stops it.")
        while True:
            sleep(3600)
