"""A program as waveforms and Q1ASM text for one Qblox sequencer.

Markers are instructions here, not bits of a waveform. Every timed instruction lasts at least 4 ns,
and so a marker's edge must keep that far from the start of a waveform, unless it falls right on it.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ddlab._value import IntArray
from ddlab.errors import LimitError
from ddlab.packing.program import Program

MAX_INSTRUCTIONS = 16_384
SHORTEST_NS = 4
# Lets the processor fill its queue before the first sample.
HEAD_START_NS = 200
# A sequencer keeps its markers as they are when it is stopped, until a program sets them.
LOWER_MARKERS = f"set_mrk 0\nupd_param {SHORTEST_NS}\nstop\n"
# The processor's time for one instruction, and for counting a loop and jumping back.
_INSTRUCTION_NS = 4
_LOOP_NS = 32


@dataclass(frozen=True)
class _Piece:
    """A step with its samples: a row of codes for each path, then the row of marker bits."""

    rows: IntArray
    repeats: int
    wait_for_trigger: bool

    @property
    def cuts(self) -> list[int]:
        """Where a timed instruction starts, and the end."""
        return [0, *(np.flatnonzero(np.diff(self.rows[-1])) + 1).tolist(), self.rows.shape[1]]

    @property
    def spare_ns(self) -> int:
        """The time of one pass that its own instructions leave to the processor."""
        return self.cuts[-1] - 2 * _INSTRUCTION_NS * (len(self.cuts) - 1)

    @property
    def early_edge(self) -> bool:
        return self.cuts[1] < SHORTEST_NS

    @property
    def late_edge(self) -> bool:
        return self.cuts[-1] - self.cuts[-2] < SHORTEST_NS


def translate(
    program: Program, outputs: tuple[int, ...], *, trigger_address: int, instruction_set: int
) -> tuple[list[IntArray], str]:
    """The waveforms by index, and the text. Row n plays on path n and on marker `outputs[n]`."""
    stored: dict[bytes, tuple[int, IntArray]] = {}
    lines = ["set_awg_gain 32767,32767", f"wait {HEAD_START_NS}"]
    pieces = [part for piece in _pieces(program, outputs) for part in _unrolled(piece)]
    for number, piece in enumerate(pieces):
        if piece.wait_for_trigger:
            lines += _hold(pieces[number - 1]) if number else []
            lines.append(f"wait_trigger {trigger_address},{SHORTEST_NS}")
        if piece.wait_for_trigger or not number:
            # Either way the shot starts equally late.
            if piece.early_edge:
                piece = _padded(piece, SHORTEST_NS, 0)
            else:
                lines.append(f"wait {SHORTEST_NS}")
            lines.append("set_awg_offs 0,0")
        paths = [stored.setdefault(r.tobytes(), (len(stored), r))[0] for r in piece.rows[:-1]]
        body = _play(piece, paths[0], paths[-1])
        if piece.repeats > 1:
            jump = ["loop R0,@s{}"] if instruction_set < 2 else ["sub R0,1,R0", "jnz @s{}"]
            body = [f"move {piece.repeats},R0", f"s{number}: {body[0]}", *body[1:]]
            body += [line.format(number) for line in jump]
        lines += body
    lines += ["set_mrk 0", *_hold(pieces[-1]), "stop"]
    if len(lines) > MAX_INSTRUCTIONS:
        raise LimitError(
            f"The program needs {len(lines):,} instructions but a QCM sequencer has "
            f"{MAX_INSTRUCTIONS:,}. Each marker edge takes two."
        )
    return [codes for _, codes in stored.values()], "\n".join(lines) + "\n"


def _play(piece: _Piece, path0: int, path1: int) -> list[str]:
    lines = []
    for start, end in pairwise(piece.cuts):
        if end - start < SHORTEST_NS:
            raise LimitError(
                f"A marker's edge comes {end - start} ns after another, but a QCM needs "
                f"{SHORTEST_NS} ns. Change the marker's lead or lag."
            )
        timed = "upd_param " if start else f"play {path0},{path1},"
        lines += [f"set_mrk {piece.rows[-1, start]}", f"{timed}{end - start}"]
    if piece.spare_ns < (_LOOP_NS if piece.repeats > 1 else 0):
        raise LimitError(
            f"A QCM sequencer would fall behind on a waveform of {piece.cuts[-1]} ns with "
            f"{len(piece.cuts) - 2} marker edges: each takes it {2 * _INSTRUCTION_NS} ns."
        )
    return lines


def _hold(piece: _Piece) -> list[str]:
    """Keep the last sample, where the output would otherwise drop to zero."""
    last = piece.rows[:-1, -1]
    return [f"set_awg_offs {last[0]},{last[-1]}", f"upd_param {SHORTEST_NS}"]


def _pieces(program: Program, outputs: tuple[int, ...]) -> list[_Piece]:
    """The steps, cut anew wherever a marker's edge lies too near a boundary between them."""
    shifts = np.array(outputs)[:, None]
    rows = [np.vstack([w.codes, (w.markers << shifts).sum(axis=0)]) for w in program.waveforms]
    pieces: list[_Piece] = []
    for step in program.steps:
        for piece in _rotated(_Piece(rows[step.waveform], step.repeats, step.wait_for_trigger)):
            if pieces and not piece.wait_for_trigger and (pieces[-1].late_edge or piece.early_edge):
                pieces += _joined(pieces.pop(), piece)
            else:
                pieces.append(piece)
    # What still ends too soon after an edge ends a shot, where the last sample is held anyway.
    return [_padded(piece, 0, SHORTEST_NS) if piece.late_edge else piece for piece in pieces]


def _padded(piece: _Piece, before: int, after: int) -> _Piece:
    return replace(piece, rows=np.pad(piece.rows, ((0, 0), (before, after)), "edge"))


def _rotated(piece: _Piece) -> list[_Piece]:
    """A loop that turns round on a marker's edge, if it did so just beside one."""
    if piece.repeats == 1 or not (piece.early_edge or piece.late_edge):
        return [piece]
    rows, edge = piece.rows, piece.cuts[1]
    if piece.repeats <= 3:
        return [replace(piece, rows=np.tile(rows, piece.repeats), repeats=1)]
    return [
        replace(piece, rows=np.hstack([rows, rows[:, :edge]]), repeats=1),
        _Piece(np.roll(rows, -edge, axis=1), piece.repeats - 3, False),
        _Piece(np.hstack([rows[:, edge:], rows]), 1, False),
    ]


def _unrolled(piece: _Piece) -> list[_Piece]:
    """A loop with enough passes in its body that the processor has time to go round."""
    if piece.repeats == 1 or not 0 < piece.spare_ns < _LOOP_NS:
        return [piece]
    passes = min(-(-_LOOP_NS // piece.spare_ns), piece.repeats)
    rounds, rest = divmod(piece.repeats, passes)
    loop = replace(piece, rows=np.tile(piece.rows, passes), repeats=rounds)
    return [loop, _Piece(np.tile(piece.rows, rest), 1, False)] if rest else [loop]


def _joined(first: _Piece, second: _Piece) -> list[_Piece]:
    """The last pass of `first` and the first pass of `second` as one waveform."""
    rows = np.hstack([first.rows, second.rows])
    pieces = [
        replace(first, repeats=first.repeats - 1),
        _Piece(rows, 1, first.wait_for_trigger and first.repeats == 1),
        replace(second, repeats=second.repeats - 1),
    ]
    return [piece for piece in pieces if piece.repeats]
