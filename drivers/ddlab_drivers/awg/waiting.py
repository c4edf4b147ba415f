"""Waiting for the end of a program."""

import time
from collections.abc import Callable

from ddlab import _checks
from ddlab.errors import InstrumentError, InstrumentTimeoutError
from ddlab.packing.program import Program
from ddlab.packing.step_loop import as_loop
from ddlab_drivers.awg.rules import Rules
from ddlab_drivers.station.values import quantity

_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.001, 0.1


def halted_early(name: str) -> InstrumentError:
    return InstrumentError(f"{name} was halted on the instrument before its program had ended.")


def wait_for_end(
    name: str,
    program: Program,
    rules: Rules,
    is_done: Callable[[], bool],
    timeout: float | str | None,
    *,
    spare: float,
) -> None:
    """Poll `is_done`, by default for the program's duration and `spare` seconds more."""
    if program.endless:
        raise InstrumentError(
            f"{name} plays an endless program, which is never done. Call stop to end it."
        )
    if not rules.tells_end_of(program):
        raise InstrumentError(
            f"The {rules.model.name} does not report which step it plays, so {name} cannot tell "
            "when a program with triggers has ended. Wait for the acquisition instead."
        )
    duration = program.samples / program.awg.sample_rate
    seconds = duration + spare
    if timeout is not None:
        seconds = _checks.positive("timeout", quantity("timeout", timeout, "s"))
    start = time.monotonic()
    while not is_done():
        waited = time.monotonic() - start
        if waited >= seconds:
            triggers = sum(n for step, n in as_loop(program.steps).table if step.wait_for_trigger)
            cause = (
                f" and waits for {triggers:,} trigger{'s' * (triggers > 1)}. Check that the "
                "trigger arrives, or raise timeout."
                if triggers
                else " and waits for no trigger. Raise timeout, or check the instrument's clock."
            )
            raise InstrumentTimeoutError(
                f"{name} had not ended after {seconds:.3g} s, and is still running. Its program "
                f"lasts {duration:.3g} s{cause}"
            )
        time.sleep(min(max(waited / 20, _SHORTEST_PAUSE), _LONGEST_PAUSE, seconds - waited))
