"""Redraw the ten figures of Zeng, Deng, Russo and Barnes from ddlab's public API.

    python examples/paper_figures.py FOLDER [--only 7 9] [--quick]

Every pulse lasts T = 100 ns. The paper's drive is Ω = 2π·rabi and its noise δβ = π·detuning.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ddlab
from ddlab import curves, noise, plots, textbook

PI = np.pi
T = 100e-9
ALPHAS = (0.5, 1, 2, 4)


def pulse_of(curve):
    return ddlab.Pulse.from_curve(curve, duration=T)


def grid(rows, columns):
    """A figure and its lettered panels, in reading order."""
    figure = Figure(figsize=(4.2 * columns, 3.2 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for letter, ax in zip("abcdefgh", axes, strict=False):
        ax.set_title(f"({letter})", loc="left")
    return figure, axes


def at_unit_length(curve):
    x, y = curve.points(4001)
    return x / curve.length, y / curve.length


def draw_family(curve_ax, drive_ax, members):
    """Curves at unit length, as their formulas orient them, and their pulses."""
    for label, curve in members.items():
        curve_ax.plot(*at_unit_length(curve))
        plots.waveform(pulse_of(curve), ax=drive_ax, label=label)
    curve_ax.set(xlabel="x / T", ylabel="y / T")
    curve_ax.locator_params(nbins=5)
    curve_ax.set_aspect("equal", adjustable="datalim")


def draw_contest(pulses, quick, *, unit, unit_name):
    """Waveforms, and infidelity under static noise with σ_β in `unit` rad/s along the top."""
    figure, (left, right) = grid(1, 2)
    weak = noise.Quasistatic(sigma=0.01 / (PI * T))
    factors = np.geomspace(1, 300, 3 if quick else 40)
    for label, (pulse, color) in pulses.items():
        plots.waveform(pulse, ax=left, color=color)
        plots.infidelity(pulse, weak, factors=factors, ax=right, color=color, label=label)
    top = right.secondary_xaxis(
        "top", functions=(lambda hz: PI * hz / unit, lambda x: x * unit / PI)
    )
    top.set_xlabel(unit_name)
    return figure


def figure_1(quick):
    """The first error term is a plane curve, and the drive is its curvature."""
    figure = Figure(figsize=(4.6, 3.6), layout="constrained")
    pulse = textbook.gaussian(1.3 * PI, duration=T)
    ax = plots.curve(pulse, ax=figure.subplots(), label="g₁(t)")
    x, y = pulse.curve.points(3)
    radius = 1 / (2 * PI * pulse.rabi(T / 2))
    centre = T * (x[1] + 1j * y[1]) + 1j * radius * np.exp(0.5j * pulse.angle)
    circle = centre + radius * np.exp(1j * np.linspace(0, 2 * PI, 200))
    ax.plot(circle.real, circle.imag, ":", label="radius 1/Ω(t) at t = T/2")
    ax.legend(loc="upper left", fontsize="small")
    ax.margins(0.2)
    return figure


def figure_2(quick):
    """Closed curves cancel the first order."""
    figure, axes = grid(3, 2)
    draw_family(*axes[:2], {"3π/2": curves.by_angle("bernoulli", 1.5 * PI)})
    for family, pair in ((curves.bernoulli, axes[2:4]), (curves.gerono, axes[4:])):
        draw_family(*pair, {f"α = {alpha}": family(alpha, half=True) for alpha in ALPHAS})
        pair[0].set_title(f"half {family.__name__.title()}")
    return figure


def figure_3(quick):
    """Echoes are straight lines, and a square pulse is a circle."""
    figure, axes = grid(3, 2)
    pulses = {
        "Hahn echo": textbook.hahn_echo(duration=T),
        "CPMG": textbook.cpmg(pulses=4, duration=T),
        "square 2π": textbook.square(2 * PI, duration=T),
    }
    for (title, pulse), (left, right) in zip(pulses.items(), axes.reshape(3, 2), strict=True):
        plots.curve(pulse, ax=left).set_title(title)
        plots.waveform(pulse, ax=right)
        if pulse.peak_rabi == np.inf:
            right.set_yticks([0])
    return figure


def figure_4(quick):
    """Closed curves of zero area cancel the second order."""
    figure, axes = grid(2, 2)
    draw_family(*axes[:2], {f"α = {alpha}": curves.bernoulli(alpha) for alpha in ALPHAS})
    draw_family(*axes[2:], {f"a = {a}": curves.zero_area(a, -6 * a) for a in (0.25, 0.5, 1, 2)})
    return figure


def figure_5(quick):
    """3π pulses, and one of them under the telegraph ensemble."""
    figure, axes = grid(1, 3)
    draw_family(*axes[:2], {f"a = {a:.2g}": curves.zero_area(a, -a) for a in (2 / 3, 1, 2, 4)})
    smooth = pulse_of(curves.zero_area(2 / 3, -2 / 3))
    strengths = np.linspace(0, 9.2, 2 if quick else 13)  # ⟨|δβ|⟩T
    trajectories = 256 if quick else 2048  # the paper averages 50
    sigmas = strengths * np.sqrt(PI / 2) / (PI * T)
    for label, pulse in (("a = 2/3", smooth), ("square", textbook.square(3 * PI, duration=T))):
        ensembles = (
            noise.Telegraph(sigma=sigma, tau_min=44 * T, tau_max=441 * T, sources=100_000)
            for sigma in sigmas
        )
        results = [ddlab.predict(pulse, one, trajectories=trajectories) for one in ensembles]
        fidelities, errors = np.array([(r.fidelity, r.stderr) for r in results]).T
        axes[2].errorbar(strengths, fidelities, errors, marker=".", label=label)
    axes[2].set(xlabel=r"$\langle|\delta\beta|\rangle\,T$", ylabel="fidelity")
    axes[2].legend()
    return figure


def figure_6(quick):
    """A figure of eight as a hand might draw it, closed exactly. `ddlab draw` does this live."""
    figure, axes = grid(2, 2)
    along = np.linspace(0, 1.99 * PI, 60)
    x = 0.5 * np.sin(2 * along) + 0.02 * np.sin(5 * along)
    y = np.sin(along) * (1 + 0.06 * np.sin(along)) + 0.015 * np.sin(4 * along)
    drawn = pulse_of(curves.from_points(x, y))
    t = np.linspace(0, 1, 401)
    for label, pulse in (("drawn", drawn), ("closed", ddlab.close(drawn, angle=0, order=2))):
        plots.curve(pulse, ax=axes[0], label=label)
        plots.waveform(pulse, ax=axes[1])
        axes[2].plot(t, curves.p_integral(pulse.curve, 2, s=t) / 2)
        axes[3].plot(t[1:], 2 * T * np.cumsum(pulse.samples(400)) / 400)
    axes[2].set(xlabel="t / T", ylabel="area so far / T²")
    axes[3].set(xlabel="t / T", ylabel="angle so far / π")
    return figure


def figure_7(quick):
    """A smooth identity against a CPMG pair of finite height."""
    pulses = {
        "pseudo-CPMG": (textbook.pseudo_cpmg(duration=T), "tab:red"),
        "Bernoulli, α = 1": (pulse_of(curves.bernoulli(1)), "tab:green"),
    }
    return draw_contest(pulses, quick, unit=1 / T, unit_name=r"$\sigma_\beta T$")


def figure_8(quick):
    """A smooth -π/2 rotation against the composite pulse."""
    composite = textbook.composite(duration=T)
    pulses = {
        "composite, square": (composite, "tab:blue"),
        "composite, smoothed": (textbook.composite(duration=T, smoothed=True), "tab:red"),
        "zero area, mirrored": (pulse_of(curves.by_angle("zero_area", -PI / 2)), "tab:green"),
    }
    peak = 2 * PI * composite.peak_rabi
    return draw_contest(pulses, quick, unit=peak, unit_name=r"$\sigma_\beta / \Omega_S$")


def figure_9(quick):
    """With time as a third axis, every pulse is a lightlike curve inside the light cone."""
    figure = Figure(figsize=(5.5, 5), layout="constrained")
    ax = figure.add_subplot(projection="3d")
    t, around = np.meshgrid(np.linspace(0, 1, 6), np.linspace(0, 2 * PI, 49))
    ax.plot_surface(t * np.cos(around), t * np.sin(around), t, color="0.7", alpha=0.12)
    for label, curve, color in (
        ("Bernoulli, α = 2", curves.bernoulli(2), "tab:blue"),
        ("Hahn echo", textbook.hahn_echo(duration=T).curve, "tab:red"),
    ):
        x, y = at_unit_length(curve)
        ax.plot(x, y, np.linspace(0, 1, x.size), color=color, label=label)
        ax.plot(x, y, 0, color=color, linestyle="--", linewidth=1)
    ticks = [-1, -0.5, 0, 0.5, 1]
    ax.set(xlabel="x / T", ylabel="y / T", zlabel="t / T", xticks=ticks, yticks=ticks)
    ax.view_init(elev=20, azim=-70)
    ax.set_box_aspect((2, 2, 1.8), zoom=0.9)
    ax.legend()
    return figure


def figure_10(quick):
    """Deformed Gerono curves cancel up to order m - 1."""
    figure, axes = grid(2, 4)
    for m, top, bottom in zip((2, 4, 6, 8), axes[:4], axes[4:], strict=True):
        curve = curves.deformed_gerono(m)
        draw_family(top, bottom, {None: curve})
        top.set_title(f"m = {m}, order {pulse_of(curve).order}")
    return figure


FIGURES = (
    figure_1, figure_2, figure_3, figure_4, figure_5,
    figure_6, figure_7, figure_8, figure_9, figure_10,
)  # fmt: skip


def main(arguments=None):
    numbers = range(1, len(FIGURES) + 1)
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="where figure_01.png to figure_10.png go")
    parser.add_argument("--only", type=int, nargs="+", choices=numbers, default=numbers)
    parser.add_argument("--quick", action="store_true", help="few noise strengths, low resolution")
    options = parser.parse_args(arguments)
    options.folder.mkdir(parents=True, exist_ok=True)
    for number in options.only:
        path = options.folder / f"figure_{number:02}.png"
        FIGURES[number - 1](options.quick).savefig(path, dpi=40 if options.quick else 100)
        print(path)


if __name__ == "__main__":
    main()
