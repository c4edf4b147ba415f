"""A program as the waveforms and the sequence table of a Keysight 33500B or 33600A.

The instrument waits after a step and holds its last sample, so each wait is a step of 0 V. After
its last step it starts the table again.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddlab._value import IntArray
from ddlab.packing.program import Program

TOP = 32767
_REST = 32  # samples of 0 V, played while the output waits
_WAIT = ("Z", 1, "onceWaitTrig")


class Table(NamedTuple):
    """Waveforms (channels × samples) by the last part of their names, and the steps over them.

    Attributes:
        steps: Each is a waveform, its repeats and its play mode.
        wraps: The table is the program's endless loop. So it has no first step for `play` to end,
            and no unplayed step that spans the DAC.
    """

    arbs: dict[str, NDArray[np.int16]]
    steps: list[tuple[str, int, str]]
    wraps: bool


def table_of(program: Program, max_samples: int) -> Table:
    """An endless program becomes one repeating waveform if it can, and else wraps around."""

    def words(codes: IntArray) -> NDArray[np.int16]:
        return np.asarray(np.rint(codes * (TOP / program.awg.max_code)), "<i2")

    zeros = np.zeros((program.channels, _REST), "<i2")
    arbs, steps = {"Z": zeros}, list[tuple[str, int, str]]()
    if program.endless and (cycle := _one_pass(program, max_samples)) is not None:
        arbs["0"] = words(cycle)
        steps.append(("0", 1, "repeatInf"))
    else:
        for step in program.steps:
            if (name := str(step.waveform)) not in arbs:
                arbs[name] = words(program.waveforms[step.waveform].codes)
            steps += [_WAIT] * step.wait_for_trigger
            steps.append((name, int(step.repeats), "repeat" if step.repeats > 1 else "once"))
        if program.endless:
            return Table(arbs, steps, wraps=True)
        steps.append(("Z", 1, "repeatInf"))
    # VOLT may be the span of the data, not of the DAC. This step makes the two the same. It must
    # stay behind the endless one, where no trigger can reach it.
    arbs["F"] = zeros.copy()
    arbs["F"][:, 1:3] = TOP, -TOP
    return Table(arbs, [_WAIT, *steps, ("F", 1, "once")], wraps=False)


def _one_pass(program: Program, max_samples: int) -> IntArray | None:
    if any(step.wait_for_trigger for step in program.steps):
        return None
    if len(program.steps) == 1:
        return program.waveforms[program.steps[0].waveform].codes
    return program.render().codes if program.samples <= max_samples else None
