"""The limits of the AWG70000, the AWG5200 and the AWG5014C."""

from dataclasses import replace

from ddlab_drivers.awg.models import Model

_AWG70002A = Model(
    name="AWG70002A",
    channels=2,
    min_rate=1.49e3,
    max_rate=25e9,
    bits=10,
    min_full_scale=0.125,
    max_full_scale=0.25,
    markers=2,
    markers_cost_bits=True,
    min_samples=2400,
    max_samples=2_000_000_000,
    max_steps=16_383,
    max_repeats=2**20,
    separate_full_scales=True,
    endless=True,
    unconfirmed=("max_samples",),
)
_AWG70001A = replace(
    _AWG70002A,
    name="AWG70001A",
    channels=1,
    max_rate=50e9,
    min_samples=4800,
    granularity=2,
    unconfirmed=("min_samples", "max_samples"),
)
_AWG5208 = replace(
    _AWG70002A,
    name="AWG5208",
    channels=8,
    max_rate=2.5e9,
    bits=16,
    min_full_scale=0.0125,
    max_full_scale=0.75,  # with option DC; the driver asks for it
    markers=4,
    unconfirmed=("granularity", "max_samples"),
)
AWG5014C = Model(
    name="AWG5014C",
    channels=4,
    min_rate=10e6,
    max_rate=1.2e9,
    bits=14,
    min_full_scale=0.01,
    max_full_scale=2.25,
    markers=2,
    min_samples=250,
    max_samples=16_200_000,
    max_steps=8000,
    max_repeats=65_536,
    separate_full_scales=True,
    endless=True,
)

SEQX_MODELS = (
    _AWG70001A,
    _AWG70002A,
    replace(_AWG70001A, name="AWG70001B"),
    replace(_AWG70002A, name="AWG70002B"),
    replace(_AWG5208, name="AWG5202", channels=2),
    replace(_AWG5208, name="AWG5204", channels=4),
    _AWG5208,
)
