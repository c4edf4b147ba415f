"""The filter function."""

import numpy as np
from numpy.typing import ArrayLike

from ddlab import _checks
from ddlab._value import FloatArray
from ddlab.errors import LimitError
from ddlab.fidelity.response import Response, power
from ddlab.fidelity.schedule import Playable, Schedule
from ddlab.noise.spectra import HIGHEST_FREQUENCY

MAX_FREQUENCIES = 10_000_000
MAX_WORK = 1e10


def filter_function(played: Playable, /, frequencies: ArrayLike) -> FloatArray:
    """How much detuning noise of each frequency a pulse, gate or sequence lets through, in s².

    F(f) = ½ (|∫exp(iφ + 2πift) dt|² + |∫exp(iφ - 2πift) dt|²) for a drive about one axis that has
    turned by φ(t). To leading order the infidelity is (2π²/3) ∫S(f) F(f) df. That leaves out the
    higher orders, which are what limits a closed curve in slow noise: `predict` includes them.

    Args:
        played: A Pulse, a Gate (as the qubit receives it) or a Sequence.
        frequencies: In Hz, in any shape.

    Examples:
        >>> import ddlab
        >>> echo = ddlab.textbook.hahn_echo(duration=1e-6)
        >>> slow, fast = ddlab.filter_function(echo, [1e3, 1e6])
        >>> print(f"{slow:.1e} {fast:.1e}")
        2.5e-18 4.1e-13
    """
    schedule = Schedule.of(played)
    hertz = np.abs(_checks.real_array("frequencies", frequencies))
    if hertz.max(initial=0) > HIGHEST_FREQUENCY:
        raise LimitError(f"frequencies go up to {HIGHEST_FREQUENCY:g} Hz, got {hertz.max():g}.")
    response = Response(schedule, np.zeros(1))
    if hertz.size > (most := int(min(MAX_FREQUENCIES, MAX_WORK / response.work))):
        raise LimitError(
            f"frequencies has {hertz.size:,} values; for this drive the limit is {most:,}."
        )
    values: FloatArray = power(response(hertz.ravel()))[0].reshape(hertz.shape)[()]
    return values
