"""The limits of the Keysight 33500B and 33600A series."""

from dataclasses import replace

from ddlab_drivers.awg.models import Model

_33522B = Model(
    name="33522B",
    channels=2,
    min_rate=1e3,
    max_rate=250e6,
    bits=16,
    min_full_scale=0.0005,
    max_full_scale=5.0,
    min_samples=8,
    max_samples=1_000_000,
    max_steps=512,
    max_repeats=1_000_000,
    separate_full_scales=True,
    endless=True,
    unconfirmed=("min_full_scale", "granularity"),
)
_33622A = replace(
    _33522B,
    name="33622A",
    max_rate=1e9,
    bits=14,
    min_samples=32,
    max_samples=4_000_000,
    unconfirmed=(*_33522B.unconfirmed, "bits", "max_samples"),
)

KEYSIGHT_MODELS = (
    replace(_33522B, name="33511B", channels=1, max_rate=160e6),
    replace(_33522B, name="33512B", max_rate=160e6),
    replace(_33522B, name="33521B", channels=1),
    _33522B,
    replace(_33622A, name="33611A", channels=1, max_rate=660e6),
    replace(_33622A, name="33612A", max_rate=660e6),
    replace(_33622A, name="33621A", channels=1),
    _33622A,
)
