"""A drive at an intermediate frequency that is no simple fraction of the clock."""

import ddlab

FULL_SCALE = 0.5
FREQUENCY, RABI_PER_VOLT, RISE_TIME = 137.123457e6, 400e6, 1e-9
COUPLING = ddlab.couplings.IQ(rabi_per_volt=RABI_PER_VOLT, intermediate_frequency=FREQUENCY)
CODE = FULL_SCALE / 32767


def square(drive, angle, samples, axis=0.0, *, correct=False):
    pulse = ddlab.textbook.square(angle, duration=samples * 1e-9, axis=axis)
    return ddlab.compile(pulse, drive.target(), correct=correct)
