"""The limits of the HDAWG."""

from dataclasses import replace

from ddlab_drivers.awg.models import Model

_HDAWG8 = Model(
    name="HDAWG8",
    channels=8,
    min_rate=2.4e9 / 2**13,
    max_rate=2.4e9,
    rate_halves=True,
    bits=16,
    min_full_scale=0.1,
    max_full_scale=2.5,
    markers=1,
    markers_cost_bits=True,
    granularity=16,
    min_samples=128,  # 32 would load, but can end before the sequencer has gone round a loop
    max_samples=64_000_000,
    max_waveforms=128,  # so many fit the cache whatever their lengths
    max_steps=2048,  # so many fit the 16,384 instructions, unless nearly all wait and repeat
    max_repeats=2**31 - 1,
    separate_full_scales=True,
    loop_depth=4,
    endless=True,
    unconfirmed=("min_full_scale", "markers_cost_bits", "min_samples"),
)

HDAWG_MODELS = (replace(_HDAWG8, name="HDAWG4", channels=4), _HDAWG8)
