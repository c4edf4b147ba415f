"""Option types and output that the commands share."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import click

from ddlab._units import parse_angle, parse_multiple_of_pi, parse_quantity
from ddlab.errors import InputError


class _Typed(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    def __init__(self, name: str, parse: Callable[[str], float]) -> None:
        self.name, self._parse = name, parse

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            return self._parse(value) if isinstance(value, str) else float(value)
        except InputError as error:
            self.fail(str(error), param, ctx)


ANGLE = _Typed("angle", parse_angle)
NUMBER = _Typed("number", parse_multiple_of_pi)
TIME = _Typed("time", partial(parse_quantity, unit="s"))
FREQUENCY = _Typed("frequency", partial(parse_quantity, unit="Hz"))
RATE = _Typed("rate", partial(parse_quantity, unit="S/s"))
VOLTAGE = _Typed("voltage", partial(parse_quantity, unit="V"))

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, in SI units.")


def echo_json(data: object) -> None:
    """Strict JSON in ASCII; NumPy values become plain ones."""
    click.echo(json.dumps(data, indent=2, allow_nan=False, default=lambda value: value.tolist()))
