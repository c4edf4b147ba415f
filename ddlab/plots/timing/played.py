"""A program's own codes, at the AWG or at the sample."""

import numpy as np

from ddlab._value import FloatArray, IntArray
from ddlab.hardware.output import Output
from ddlab.packing.program import Program, marker_name, markers_of
from ddlab.plots.timing.folding import brackets_of, gaps_of, windows_of
from ddlab.plots.timing.program_folds import ProgramFolds
from ddlab.plots.timing.program_time import DITHER, Timeline
from ddlab.plots.timing.scene import Lane, Scene, Trace, Window
from ddlab.plots.timing.through_line import LineFilter
from ddlab.sequences.layout import DRIVE_NAMES
from ddlab.sequences.sequence import Sequence, drives_of

_SAME_PULSE = 16  # samples between two changes
_FEWEST_CHANGES = 6  # of a pulse or a ramp


def played_scene(
    program: Program, outputs: tuple[Output, ...], sequence: Sequence | None, *, at_sample: bool
) -> Scene:
    timeline = Timeline(program)
    found = ProgramFolds(timeline, sequence, program.awg.sample_rate)
    folds, gaps, length = found.folds, gaps_of(found.folds, found.kept), found.length
    drives = {name for name in drives_of(sequence) if name} if sequence else set()
    lanes = [_lane(output, drives, at_sample) for output in outputs]
    markers = {
        (row, bit): Lane(marker_name(outputs[row].name, bit + 1), "marker")
        for row, bit in markers_of(*program.waveforms)
    }
    rate, rest = program.awg.sample_rate, timeline.rest
    filters = {
        row: LineFilter(output.line, rate, row, int(rest[row]))
        for row, output in enumerate(outputs)
        if at_sample and output.line is not None
    }
    shifts = [output.delay * at_sample for output in outputs]
    margin = max(shifts) + max((each.margin for each in filters.values()), default=0)

    def window_of(start: int, stop: int) -> Window:
        window, runs = timeline.marked(start, stop), timeline.runs(start, stop, margin)
        past = timeline.since_trigger(start - margin)
        triggers = [time - margin for time in timeline.triggers(start - margin, stop + margin)]
        for row, (lane, output) in enumerate(zip(lanes, outputs, strict=True)):
            time, codes = _staircase(runs.starts - shifts[row], runs.codes[row], stop - start)
            _find_features(window, time, codes, least=DITHER)
            if row in filters:
                shown = range(shifts[row], shifts[row] + stop - start)
                time, codes = filters[row].delivered(past, runs, triggers, shown)
            window.traces.append(Trace(lane, time, codes * output.awg.volts_per_code))
        for (row, bit), lane in markers.items():
            high = runs.markers[row] >> bit & 1
            time, values = _staircase(runs.starts - shifts[row], high, stop - start)
            _find_features(window, time, values, least=0)
            window.traces.append(Trace(lane, time, values))
        return window

    windows = [window_of(*times) for times in windows_of(gaps, length)]
    title = "at the sample" if at_sample else "at the AWG"
    lanes_shown = [*lanes, *markers.values()]
    return Scene(
        title, rate, length, program.endless, lanes_shown, windows, gaps, brackets_of(folds)
    )


def _lane(output: Output, drives: set[str], at_sample: bool) -> Lane:
    driven = output.name in (*DRIVE_NAMES, *drives) or output.name.endswith((" I", " Q"))
    note = "\n(at the AWG)" if at_sample and output.line is None else ""
    return Lane(output.name + note, "drive" if driven else "level", "V")


def _staircase(starts: IntArray, values: IntArray, length: int) -> tuple[FloatArray, FloatArray]:
    """The corners of one row's steps within a window."""
    inside = slice(np.searchsorted(starts, 0, "right") - 1, np.searchsorted(starts, length))
    starts, values = np.maximum(starts[inside], 0), values[inside]
    changed = np.append(True, values[1:] != values[:-1])
    corners = np.append(starts[changed], length).repeat(2)[1:-1]
    return corners.astype(float), values[changed].repeat(2).astype(float)


def _find_features(window: Window, time: FloatArray, values: FloatArray, *, least: int) -> None:
    """Changes in quick succession are a pulse, and a large one by itself is an edge."""
    jumps = np.abs(np.diff(values))
    times, jumps = time[1:][jumps > least].astype(np.int64), jumps[jumps > least]
    large = jumps > 0.02 * np.abs(values).max()
    cuts = np.flatnonzero(np.diff(times) > _SAME_PULSE) + 1
    for group, is_large in zip(np.split(times, cuts), np.split(large, cuts), strict=True):
        if group.size >= _FEWEST_CHANGES:
            window.busy.append((int(group[0]), int(group[-1])))
        else:
            window.edges.update(group[is_large].tolist())
