"""A scope on an AWG's output, with faults. It uses none of the code that judges its files."""

import numpy as np
from scipy import ndimage, signal

from ddlab_drivers import check

FINE = 24  # points in a sample period


def playing(drive, volts=0.05, **options):
    drive.deploy(check.pattern(drive, volts, **options))
    drive.play()
    return drive


def one_pass(playback, *, step_gap=0, repeat_gap=0, pass_gap=0, gap_volts=None):
    """The volts of each sample. In a gap of so many samples the output holds, or is `gap_volts`."""
    parts, segments = [], list(playback.segments)
    for number, segment in enumerate(segments, 1):
        last = step_gap if number < len(segments) else pass_gap
        for gap in [repeat_gap] * (segment.repeats - 1) + [last]:
            parts += [segment.volts, [segment.volts[-1] if gap_volts is None else gap_volts] * gap]
    return np.concatenate(parts)


def recorded(
    playback,
    *,
    seed=0,
    gain=1.0,
    offset=0.0,
    clock=1.0,
    rise=1e-9,
    edge="pole",
    tee=None,
    echo=0.0,
    delay=0.0,
    rate=5e9,
    passes=2.6,
    noise=1e-3,
    screen=0.16,
    **gaps,
):
    """Times and volts, in 8 bits over ±`screen`, from a random place in the pattern."""
    rng, once = np.random.default_rng(seed), one_pass(playback, **gaps)
    cell = 1 / (playback.sample_rate * clock * FINE)
    volts = np.repeat(np.tile(once, 3), FINE)
    if edge == "pole":
        keep = np.exp(-cell * np.log(9) / rise)
        volts = signal.lfilter([1 - keep], [1, -keep], volts)
    elif edge == "gaussian":
        volts = ndimage.gaussian_filter1d(volts, rise / 2.563 / cell, mode="wrap")
    elif edge == "bessel":
        volts = signal.sosfilt(
            signal.bessel(4, 0.35 / rise, fs=1 / cell, norm="mag", output="sos"), volts
        )
    if tee:
        volts = signal.lfilter([1, -1], [1, -np.exp(-cell / tee)], volts)
    volts = (volts + echo * np.roll(volts, round(8e-9 / cell)))[-once.size * FINE :]
    period = volts.size * cell
    t = np.arange(int(passes * period * rate)) / rate
    seen = np.interp(
        t + rng.uniform(0, period) - delay, np.arange(volts.size) * cell, volts, period=period
    )
    seen = gain * seen + offset + noise * rng.standard_normal(t.size)
    step = screen / 128
    return t - t[-1] / 2, np.clip(np.rint(seen / step), -128, 127) * step


def saved(path, t, *channels):
    names = ",".join(f"CH{n} (V)" for n in range(1, len(channels) + 1))
    rows = np.column_stack([t, *channels])
    np.savetxt(path, rows, fmt="%.9e", delimiter=",", header=f"Time (s),{names}", comments="")
    return path
