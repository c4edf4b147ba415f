"""The limits of the QCM."""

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
