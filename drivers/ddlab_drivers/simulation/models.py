"""Every model that a mock can stand in for, by name."""

from ddlab_drivers.awg.models import Model
from ddlab_drivers.keysight.models import KEYSIGHT_MODELS
from ddlab_drivers.qblox.models import QCM, QCM_RF
from ddlab_drivers.tektronix.models import AWG5014C, SEQX_MODELS
from ddlab_drivers.zurich.models import HDAWG_MODELS

_GENERIC = Model(
    name="generic",
    channels=4,
    min_rate=1e3,
    max_rate=100e9,
    bits=14,
    min_full_scale=0.001,
    max_full_scale=10.0,
    markers=2,
    max_samples=16_000_000,
    max_waveforms=16_384,
    max_steps=16_384,
    max_repeats=2**32 - 1,
    separate_full_scales=True,
    loop_depth=8,
    endless=True,
)

MODELS = {
    model.name: model
    for model in (_GENERIC, *SEQX_MODELS, AWG5014C, *KEYSIGHT_MODELS, *HDAWG_MODELS, QCM, QCM_RF)
}
