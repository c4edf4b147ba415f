"""One pulse on its way through the chain, for one target and carrier phase."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ddlab._value import FloatArray
from ddlab.compiler.correction import corrected_codes
from ddlab.compiler.gate import Gate
from ddlab.compiler.prefit import fitted_to_shape
from ddlab.compiler.report import Report, Stage
from ddlab.compiler.sampling import (
    carrier_gain,
    code_limits,
    code_range,
    ideal_codes,
    samples_covering,
)
from ddlab.compiler.window import Window, correction_windows, settled_window
from ddlab.geometry.error_terms import term_sizes
from ddlab.hardware.couplings import law_of
from ddlab.hardware.lines import Ideal, model_of
from ddlab.hardware.response import response_of
from ddlab.hardware.signal_path import SignalPath
from ddlab.hardware.target import Target, fast_line, idle_codes
from ddlab.pulses.pulse import Pulse, goal_angle, stray_rotation

# Whole codes that leave more than this share of a cancelled term have not closed the curve.
_OPEN = 3e-3


def opening(pulse: Pulse, order: int) -> float:
    """The most that is left of any of the first `order` terms, as a share of its largest size."""
    left, peaks = term_sizes(pulse.widths, pulse.turns, order)
    return float(np.max(left / peaks, initial=0))


@dataclass(frozen=True)
class Compilation:
    pulse: Pulse
    target: Target
    carrier_phase: float = 0.0

    @cached_property
    def ideal(self) -> FloatArray:
        """The pulse's own samples, in unrounded codes."""
        return ideal_codes(self.pulse, self.target, self._first_phase)

    @cached_property
    def clipped(self) -> FloatArray:
        limits = code_limits(self.target, self.ideal.shape[1])
        return limits.nearest(self.ideal.ravel()).reshape(self.ideal.shape)

    @cached_property
    def cut(self) -> FloatArray:
        """How many codes the limits take off each sample, if more than rounding would."""
        cut = np.abs(self.ideal - self.clipped)
        return np.where(cut > 0.5, cut, 0.0)

    @property
    def pieces(self) -> int:
        """Into how many pieces the clock and the line cut the received drive."""
        length = samples_covering(self.pulse.duration, self.target.awg.sample_rate)
        count = settled_window(self.target, length).count
        return count * self._path(count).response.pieces.size

    def uncorrected(self) -> Gate:
        return self._gate(*self._plain, self._uncorrected_stages())

    def corrected(self, *, like: Gate | None = None) -> Gate | None:
        """The corrected gate in the shortest window that works, or None.

        `like` is this gate at another carrier phase: it gives the window and the early stages.
        """
        for window in correction_windows(self.target, self.ideal.shape[1]):
            if like and window.count != like.report.samples:
                continue
            path = self._path(window.count)
            start = self._placed(self.clipped, window)
            if law_of(self.target.coupling).is_one_sided:
                start = fitted_to_shape(self.target, window, path, start)
            codes = corrected_codes(self.pulse, self.target, window, path, start)
            if codes is None:
                continue
            delivered = self._delivered(path, codes)
            if opening(delivered, self.pulse.order) <= _OPEN:
                early = like.report.stages[:-1] if like else self._uncorrected_stages()
                return self._gate(codes, delivered, (*early, self._stage("correction", delivered)))
        return None

    @cached_property
    def _plain(self) -> tuple[FloatArray, Pulse]:
        """The plainly rounded codes in the settled window, and what they deliver."""
        window = settled_window(self.target, self.ideal.shape[1])
        codes = self._placed(self._rounded, window)
        return codes, self._delivered(self._path(window.count), codes)

    @property
    def _rounded(self) -> FloatArray:
        # Halves all go one way, which keeps a slew limit; np.rint could part two of them.
        return np.floor(self.clipped + 0.5)

    @property
    def _first_phase(self) -> float:
        """The phase of the carrier and the axis at the pulse's first sample."""
        lead = settled_window(self.target, 0).lead
        cycles = lead * law_of(self.target.coupling).carrier_frequency / self.target.awg.sample_rate
        return self.carrier_phase + self.pulse.axis + 2 * np.pi * cycles

    def _placed(self, samples: FloatArray, window: Window) -> FloatArray:
        codes = np.repeat(idle_codes(self.target)[:, None].astype(float), window.count, axis=1)
        codes[:, window.lead : window.lead + samples.shape[1]] = samples
        return codes

    def _path(self, count: int) -> SignalPath:
        awg = self.target.awg
        return SignalPath.of(
            self.target.line,
            self.target.coupling,
            awg.sample_rate,
            count=count,
            rest=idle_codes(self.target).astype(float) * awg.volts_per_code,
            phase=self.carrier_phase + self.pulse.axis,
            peak_rabi=self.pulse.peak_rabi,
            compensated=True,
        )

    def _delivered(self, path: SignalPath, codes: FloatArray) -> Pulse:
        received = path.pulse(codes * self.target.awg.volts_per_code)
        return replace(received, axis=self.pulse.axis, intended_angle=goal_angle(self.pulse))

    def _unfiltered(self, samples: FloatArray) -> Pulse:
        """What the samples would deliver if the line only scaled them."""
        awg, line = self.target.awg, fast_line(self.target)
        path = self._path(samples.shape[1])
        path = replace(
            path, response=response_of(Ideal(), awg.sample_rate), phase=self._first_phase
        )
        idle = idle_codes(self.target)[:, None]
        held = self._delivered(path, idle + model_of(line).gain * (samples - idle))
        if self.target.coupling.channels == 1:
            return held
        at_carrier = carrier_gain(line, self.target) / carrier_gain(Ideal(), self.target)
        return replace(held, turns=held.turns * at_carrier)

    def _stage(self, name: str, pulse: Pulse) -> Stage:
        count = max(self.pulse.order + 1, 3)
        stretch = (pulse.duration / self.pulse.duration) ** np.arange(1, count + 1)
        return Stage(
            name,
            pulse.angle - goal_angle(self.pulse),
            stray_rotation(pulse),
            pulse.error_terms(count) * stretch,
        )

    def _uncorrected_stages(self) -> tuple[Stage, ...]:
        sampling = self._stage("sampling", self._unfiltered(self.ideal))
        if np.array_equal(self.ideal, self.clipped):
            clipping = replace(sampling, name="clipping")
        else:
            clipping = self._stage("clipping", self._unfiltered(self.clipped))
        return (
            self._stage("design", self.pulse),
            sampling,
            clipping,
            self._stage("rounding", self._unfiltered(self._rounded)),
            self._stage("line", self._plain[1]),
        )

    def _gate(self, codes: FloatArray, delivered: Pulse, stages: tuple[Stage, ...]) -> Gate:
        awg = self.target.awg
        low, high = code_range(self.target)
        report = Report(
            stages=stages,
            window=codes.shape[1] / awg.sample_rate,
            samples=codes.shape[1],
            peak_volts=float(np.abs(codes).max() * awg.volts_per_code),
            headroom_volts=float(min(high - codes.max(), codes.min() - low) * awg.volts_per_code),
            clipped_samples=int(np.count_nonzero(self.cut)),
            clipped_volts=float(self.cut.max() * awg.volts_per_code),
        )
        whole = codes.astype(np.int32)
        return Gate(self.pulse, self.target, whole, delivered, report, self.carrier_phase)
