"""From what an AWG's outputs play to the drive that a qubit receives, shot by shot.

The samples are cut into stretches. One that recurs, with the same samples around it as far as the
line remembers, is worked out once, and one at a constant voltage is a single panel.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ddlab._value import FloatArray, IntArray
from ddlab.errors import InstrumentError, LimitError
from ddlab.geometry.recipe import Recipe
from ddlab.hardware.couplings import Coupling, law_of
from ddlab.hardware.lines import Line, model_of
from ddlab.hardware.response import RULE, response_of
from ddlab.hardware.signal_path import receive
from ddlab.hardware.target import fast_part, is_slow
from ddlab.pulses.pulse import Pulse
from ddlab.sequences.sequence import Sequence
from ddlab.sequences.timeline import MAX_RECEIVED_SAMPLES, leakage_acts
from ddlab_drivers.awg.playback import Playback

MAX_CHANGES = 2_000_000

_SHORTEST, _LONGEST = 32, 128  # samples in a stretch
_RECEIVED = Recipe("received")


def received_shots(
    playbacks: list[Playback], line: Line, coupling: Coupling
) -> list[tuple[Sequence, int]]:
    """The drive in each distinct shot, and how often it comes. An output that is off is 0 V."""
    live = [playback for playback in playbacks if playback.playing and playback.segments]
    if not live:
        return []
    first = live[0]
    if len({(p.sample_rate, p.samples, tuple(p.triggers)) for p in live}) > 1:
        raise InstrumentError(
            "I and Q play programs of different lengths or triggers, so their timing is not "
            "known. Deploy to both at once."
        )
    runs = [_runs(playback) for playback in playbacks]
    edges = sorted({0, *first.triggers, first.samples})
    starts = np.unique(np.concatenate([edges, *(at for at, _ in runs)]))
    volts = np.array([values[np.searchsorted(at, starts[:-1], "right") - 1] for at, values in runs])
    lengths = np.diff(starts)
    shots: dict[tuple[bytes, bytes], list[slice]] = {}
    for shot in map(slice, *zip(*pairwise(np.searchsorted(starts, edges)), strict=True)):
        shots.setdefault((volts[:, shot].tobytes(), lengths[shot].tobytes()), []).append(shot)
    path = _Path(line, coupling, first.sample_rate)
    return [(path.drive(volts[:, s[0]], lengths[s[0]]), len(s)) for s in shots.values()]


def _runs(playback: Playback) -> tuple[IntArray, FloatArray]:
    """The samples at which the voltage changes, and the voltage from each on."""
    if not (playback.playing and playback.segments):
        return np.zeros(1, int), np.zeros(1)
    starts, values, position, count = [], [], 0, 0
    for segment in playback.segments:
        volts = segment.volts
        changes = np.flatnonzero(np.diff(volts, prepend=np.nan))
        passes = segment.repeats if changes.size > 1 else 1
        if (count := count + changes.size * passes) > MAX_CHANGES:
            raise LimitError(
                f"A simulated qubit follows up to {MAX_CHANGES:,} changes of voltage, and this "
                "program has more. Rehearse with fewer repeats."
            )
        starts.append((position + volts.size * np.arange(passes)[:, None] + changes).ravel())
        values.append(np.tile(volts[changes], passes))
        position += volts.size * segment.repeats
    at, volts = np.concatenate(starts), np.concatenate(values)
    new = np.diff(volts, prepend=np.nan) != 0
    return at[new], volts[new]


@dataclass(frozen=True)
class _Path:
    line: Line
    coupling: Coupling
    rate: float

    @cached_property
    def memory(self) -> tuple[int, int]:
        """How many samples before and after its own one of them is felt."""
        response = response_of(fast_part(self.line, self.rate), self.rate)
        return response.early, len(response.kernel) - 1 - response.early

    def drive(self, volts: FloatArray, lengths: IntArray) -> Sequence:
        """One shot, as (channels, runs) volts that each last for `lengths` samples."""
        early, late = self.memory
        rest = volts[:, -1]  # an output holds its last sample between shots
        volts = np.column_stack([rest, volts])
        lengths = np.concatenate([[early], lengths[:-1], [lengths[-1] + late]])
        if any(is_slow(stage, self.rate) for stage in model_of(self.line).stages):
            return Sequence(self._sample_by_sample(volts, lengths, rest))

        # Of a long run keep the ends, where the line moves, and one column for all between.
        long = lengths > early + late + _SHORTEST
        kept = np.where(long, early + late + 1, lengths)
        columns = np.repeat(volts, kept, axis=1)
        weights = np.ones(columns.shape[1], np.int64)
        weights[(np.cumsum(kept) - early - 1)[long]] = lengths[long] - early - late
        times = np.append(0, np.cumsum(weights))
        padded = np.column_stack([*[rest] * late, columns, *[rest] * early])

        def key(start: int, stop: int) -> tuple[bytes, int]:
            return padded[:, start : stop + late + early].tobytes(), int(weights[start])

        made: dict[tuple[bytes, int], Pulse] = {}
        items: list[Pulse | Sequence] = []
        stretches = list(pairwise(_cuts(columns[0], weights)))
        counts = Counter(key(*stretch) for stretch in stretches)
        alone = [weights[a] == 1 and counts[key(a, b)] == 1 for a, b in stretches]
        # What does not recur is cheaper in one piece.
        cuts = [a for n, (a, _) in enumerate(stretches) if not (n and alone[n] and alone[n - 1])]
        for start, stop in pairwise([*cuts, weights.size]):
            phase = math.tau * (
                law_of(self.coupling).carrier_frequency / self.rate * times[start] % 1
            )
            if weights[start] > 1 and (leak := self._leak(columns[:, start], weights[start])):
                items.append(self._tone(leak * np.exp(-1j * phase), weights[start] / self.rate))
                continue
            if (known := key(start, stop)) not in made:
                made[known] = (
                    self._steady(columns[:, start], weights[start])
                    if weights[start] > 1
                    else self._moving(padded[:, start : stop + late + early])
                )
            pulse = made[known]
            items.append(replace(pulse, axis=-phase) if phase else pulse)
        return Sequence(items)

    def _sample_by_sample(self, volts: FloatArray, lengths: IntArray, rest: FloatArray) -> Pulse:
        if lengths.sum() > MAX_RECEIVED_SAMPLES:
            raise LimitError(
                f"Behind a HighPass, or a slow Droop or Overshoot, a simulated qubit follows up to "
                f"{MAX_RECEIVED_SAMPLES:,} samples in a shot; this one has {lengths.sum():,}. "
                "Shorten it, or take that stage out of both the drive's line and the qubit's."
            )
        return self._received(np.repeat(volts, lengths, axis=1), rest, 0.0)

    def _moving(self, around: FloatArray) -> Pulse:
        """The drive from these samples, without the ends that only fill the line's memory."""
        early, late = self.memory
        count = around.shape[1]
        lead = -math.tau * law_of(self.coupling).carrier_frequency / self.rate * late
        whole = self._received(around, around[:, 0], lead)
        pieces = whole.widths.size // count
        own = slice(late * pieces, (count - early) * pieces)
        widths = whole.widths[own]
        return _pulse(widths / widths.sum(), whole.turns[own], (count - late - early) / self.rate)

    def _received(self, volts: FloatArray, rest: FloatArray, phase: float) -> Pulse:
        return receive(
            volts,
            sample_rate=self.rate,
            line=self.line,
            coupling=self.coupling,
            rest=rest,
            carrier_phase=phase,
        )

    def _rabi(self, volts: FloatArray) -> complex:
        return complex(law_of(self.coupling).drive(model_of(self.line).gain * volts[:, None])[0])

    def _steady(self, volts: FloatArray, samples: int) -> Pulse:
        rabi = 0j if law_of(self.coupling).carrier_frequency else self._rabi(volts)
        turn = math.tau * samples / self.rate * (rabi if rabi.imag else rabi.real)
        return _pulse(np.ones(1), np.array([[turn]]), samples / self.rate)

    def _leak(self, volts: FloatArray, samples: int) -> complex:
        """The Rabi frequency of a steady voltage, which is off resonance; 0 if it hardly acts."""
        rabi, frequency = self._rabi(volts), law_of(self.coupling).carrier_frequency
        return rabi if leakage_acts(rabi, frequency, samples / self.rate) else 0

    def _tone(self, rabi: complex, duration: float) -> Sequence:
        frequency = law_of(self.coupling).carrier_frequency
        periods, left = divmod(duration, 1 / abs(frequency))

        def part(time: float) -> Pulse:
            at = (np.arange(4)[:, None] + RULE.nodes) * time / 4
            turns = math.tau * time / 4 * rabi * np.exp(-1j * math.tau * frequency * at)
            return _pulse(np.full(4, 0.25), turns @ RULE.to_legendre, time)

        whole = Sequence(part(1 / abs(frequency)), repeat=int(periods))
        return Sequence([whole, part(left)]) if left > 1e-6 / self.rate else whole


def _cuts(volts: FloatArray, weights: IntArray) -> Iterator[int]:
    """Cut at the highest sample in reach, so that equal gates are cut alike wherever they lie."""
    steady = np.flatnonzero(weights > 1)
    bounds = np.unique([0, *steady, *(steady + 1), volts.size]).tolist()
    for cut, end in pairwise(bounds):
        yield cut
        while end - cut > _LONGEST:
            cut += _SHORTEST + int(np.argmax(volts[cut + _SHORTEST : cut + _LONGEST]))
            yield cut
    yield volts.size


def _pulse(widths: FloatArray, turns: FloatArray, duration: float) -> Pulse:
    # Nothing is intended here; saying so spares Sequence from working out each angle.
    return Pulse(widths, turns, duration, _RECEIVED, intended_angle=0.0)
