"""Draws the pictures of docs/explanation/ into docs/images/.

python scripts/explanation_pictures.py             # all of them, in about a minute
python scripts/explanation_pictures.py shot_words  # only those named
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import ddlab
from ddlab import plots, textbook
from ddlab.noise import Decoherence, GainError, Quasistatic
from ddlab.sequences import Level, Marker, Readout, WaitForTrigger, ramsey

IMAGES = Path(__file__).parents[1] / "docs" / "images"
HALF_PI = np.pi / 2


def plane_curves():
    figure = Figure(figsize=(9, 4.8), layout="constrained")
    pulses = {
        "order 0: the curve is open": textbook.square(HALF_PI, max_rabi=20e6),
        "order 1: it closes": ddlab.design(HALF_PI, order=1, max_rabi=20e6),
        "order 2: it closes with no net area": ddlab.design(HALF_PI, order=2, max_rabi=20e6),
    }
    for (above, below), (title, pulse) in zip(figure.subplots(2, 3).T, pulses.items(), strict=True):
        t = np.linspace(0, pulse.duration, 400)
        above.plot(np.r_[0, t, t[-1]] * 1e9, np.r_[0, pulse.rabi(t), 0] / 1e6)
        above.axhline(0, color="0.8", linewidth=0.6, zorder=0)
        above.set(xlim=(-4, 106), ylim=(-23, 23), xlabel="time (ns)", ylabel="Rabi frequency (MHz)")
        above.set_title(title, size=10)
        plots.curve(pulse, ax=below)
        if pulse.order:
            below.fill(*below.lines[0].get_data(), alpha=0.12, linewidth=0)
    return figure


def space_curve():
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    pulse = ddlab.design(HALF_PI, order=1, gain_order=1, max_rabi=20e6)
    ax = plots.waveform(pulse, ax=figure.add_subplot(1, 2, 1), label="in phase")
    ax.set_ylim(-22e6, 22e6)
    ax.legend(loc="upper center", ncols=2, frameon=False)
    plots.curve(pulse, ax=figure.add_subplot(1, 2, 2, projection="3d"))
    return figure


def delivered_pulse():
    target = ddlab.Target(
        awg=ddlab.AwgSpec(sample_rate=1.2e9, bits=14, full_scale=0.5),
        line=ddlab.lines.SinglePole(rise_time=1e-9),
        coupling=ddlab.couplings.Linear(rabi_per_volt=100e6),
    )
    pulse = ddlab.design(HALF_PI, order=2, duration=50e-9)
    figure = Figure(figsize=(9, 5.6), layout="constrained")
    rows = figure.subplots(2, 2, width_ratios=(3, 2))
    for (left, right), correct in zip(rows, (False, True), strict=True):
        gate = ddlab.compile(pulse, target, correct=correct)
        held = gate.volts[0] * target.coupling.rabi_per_volt
        edges = np.linspace(0, gate.duration, held.size + 1)
        left.stairs(held, edges, color="C1", linewidth=0.8, label="AWG samples")
        plots.waveform(gate, ax=left)
        left.set(xlim=(-1e-9, 58e-9), ylim=(-50e6, 50e6))
        left.set_title("with correction" if correct else "without correction", loc="left")
        left.legend(loc="lower center", fontsize=8, frameon=False, bbox_to_anchor=(0.44, 0))
        plots.curve(gate, ax=right).get_legend().remove()
    return figure


def which_pulse_wins():
    peak, slow = 5e6, Quasistatic(t2_star=1e-6)
    pulses = {
        "plain": textbook.square(HALF_PI, max_rabi=peak),
        "CORPSE in BB1": textbook.corpse_in_bb1(HALF_PI, max_rabi=peak),
        "order 2": ddlab.design(HALF_PI, max_rabi=peak),
        "order 2, gain order 1": ddlab.design(HALF_PI, gain_order=1, max_rabi=peak),
    }

    def everything(t2):
        return slow + GainError(sigma=0.01) + Decoherence(t1=1, t2=t2 * 1e-6)

    sweeps = {
        ("Static detuning alone", "T2* (µs)"): (
            np.geomspace(0.05, 5, 25),
            lambda t2_star: Quasistatic(t2_star=t2_star * 1e-6),
        ),
        ("T2* = 1 µs, and a gain error", "rms gain error (%)"): (
            np.geomspace(0.01, 10, 25),
            lambda percent: slow + GainError(sigma=percent / 100),
        ),
        ("T2* = 1 µs, 1 % gain error, and a T2", "T2 (µs)"): (
            np.geomspace(10, 1e5, 25),
            everything,
        ),
    }
    figure = Figure(figsize=(9, 3.7), layout="constrained")
    axes = figure.subplots(1, 3, sharey=True)
    for ax, ((title, label), (values, noise)) in zip(axes, sweeps.items(), strict=True):
        for name, pulse in pulses.items():
            ax.loglog(
                values, [ddlab.predict(pulse, noise(v)).infidelity for v in values], label=name
            )
        ax.set(xlabel=label, ylim=(1e-8, 1))
        ax.set_title(title, size=10)
    times = np.geomspace(10, 1e5, 5)
    best = [
        ddlab.predict(ddlab.optimize(HALF_PI, noise, max_rabi=peak, rise_time=0), noise).infidelity
        for noise in map(everything, times)
    ]
    axes[2].plot(times, best, "ko", markersize=4, label="optimised")
    axes[0].set_ylabel("infidelity")
    figure.legend(handles=axes[2].lines, loc="outside lower center", ncols=5, frameon=False)
    return figure


def shot_words():
    x90 = ddlab.design(HALF_PI, duration=200e-9)
    shot = [
        WaitForTrigger(),
        Level({"plunger": -0.05}, 400e-9),
        Level({"plunger": 0.1}, during=ramsey(x90, wait=300e-9)),
        Level({"plunger": 0.02}, during=Marker(during=Readout(400e-9))),
    ]
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    words, ax = figure.subplots(2, 1, height_ratios=(1, 2.6), sharex=True)
    plots.sequence(ddlab.Sequence(shot), ax=ax).set_title("", loc="left")
    spans = [
        (2, 0, 1500, "one shot"),
        (1, 0, 400, "level: load"),
        (1, 400, 1100, "level: drive (the coherent stretch)"),
        (1, 1100, 1500, "level: read"),
        (0, 400, 600, "gate"),
        (0, 600, 900, "wait"),
        (0, 900, 1100, "gate"),
        (0, 1100, 1500, "readout, with a marker"),
    ]
    for row, start, stop, text in spans:
        left, right = start / 1500 + 0.003, stop / 1500 - 0.003  # the diagram runs from 0 to 1
        words.fill_between([left, right], row, row + 0.8, color="0.9", linewidth=0)
        words.text((left + right) / 2, row + 0.38, text, ha="center", va="center", size=9)
    words.set_axis_off()
    return figure


PICTURES = (plane_curves, space_curve, delivered_pulse, which_pulse_wins, shot_words)

if __name__ == "__main__":
    by_name = {draw.__name__: draw for draw in PICTURES}
    for name in sys.argv[1:] or by_name:
        path = IMAGES / f"{name}.png"
        by_name[name]().savefig(path, dpi=100)
        Image.open(path).convert("RGB").quantize(128, dither=Image.Dither.NONE).save(path)
