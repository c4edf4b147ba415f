"""The limits of the QCM and of the QCM-RF."""

from dataclasses import replace

from ddlab_drivers.awg.models import Model

QCM = Model(
    name="QCM",
    channels=4,
    min_rate=1e9,
    max_rate=1e9,
    bits=16,
    min_full_scale=2.5,
    max_full_scale=2.5,
    markers=1,
    min_samples=56,  # 4 would load, but a loop with two marker edges takes the sequencer so long
    max_samples=16_384,
    max_waveforms=1024,
    max_steps=2048,  # so many fit the 16,384 instructions, unless most wait or have marker edges
    max_repeats=2**31 - 1,
    loop_depth=4,
    endless=True,
)

# Channels 1 and 2 are I and Q of its first output, and 3 and 4 those of its second.
QCM_RF = replace(
    QCM,
    name="QCM-RF",
    min_full_scale=1e-5,  # it follows the attenuator and the frequency, so the user measures it
    max_full_scale=3.3,
    max_steps=16_384,  # a gate takes one instruction, and a frame change another
    loop_depth=32,
    oscillator=True,
    unconfirmed=("min_full_scale", "max_full_scale"),
)
