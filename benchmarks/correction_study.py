"""The figures of docs/validation/compiling.md, by the separate simulation that the tests use.

Run `python benchmarks/correction_study.py`; it takes a few minutes.
"""

import sys
import warnings
from pathlib import Path

import ddlab
from ddlab.errors import DdlabWarning, LimitError

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import correction_cases as cases
from support import oversampled

LINE, RAMP = cases.LINES["pole 1 ns"]


def over_the_range(reach: float, pulses: list[str]) -> None:
    shares, refused = [], []
    for case in cases.grid(pulses):
        try:
            gate = cases.compiled(*case, reach)
        except LimitError:
            refused.append(case)
            continue
        shares.append(cases.simulated(gate, cases.LINES[case[-1]][1]) / cases.allowance(gate))
    met = sum(share <= 1 for share in shares)
    print(f"full scale {reach} x peak: {met} of {len(shares)} within the bound, ", end="")
    print(f"the worst at {max(shares):.2f} of it; refused: {refused}")


def by_bits(pulse: ddlab.Pulse) -> None:
    for bits in (8, 10, 14, 16):
        target = cases.target_for(pulse, 1.2e9, bits, LINE, 1.25)
        gates = [ddlab.compile(pulse, target, correct=correct) for correct in (False, True)]
        print(f"| {bits} |", " | ".join(f"{cases.simulated(g, RAMP):.1e}" for g in gates), "|")


def when_the_model_is_wrong(pulse: ddlab.Pulse) -> None:
    target = cases.target_for(pulse, 1.2e9, 14, LINE, 1.25)
    plain = ddlab.textbook.square(pulse.angle, duration=pulse.duration)
    gates = [
        ddlab.compile(p, target, correct=c)
        for p, c in ((plain, True), (pulse, False), (pulse, True))
    ]
    errors = [("nothing", 0, 0), *((f"gain by {e:.1%}", e, 0) for e in (0.001, 0.01, 0.1))]
    for name, gain, rise in errors + [(f"rise time by {e:.0%}", 0, e) for e in (0.01, 0.1)]:
        worst = [
            max(
                cases.simulated(
                    gate, oversampled.pole_ramp(1e-9 * (1 + s * rise)), gain=1 + s * gain
                )
                for s in (-1, 1)
            )
            for gate in gates
        ]
        print(f"| {name} |", " | ".join(f"{value:.1e}" for value in worst), "|")


if __name__ == "__main__":
    warnings.simplefilter("ignore", DdlabWarning)
    for name in ("designed pi/2", "zero-area pi/2"):
        x90 = cases.PULSES[name]().scaled(duration=50e-9)
        print(f"{name}: bits, uncorrected, corrected")
        by_bits(x90)
        print(f"{name}: what is off, plain, uncorrected, corrected")
        when_the_model_is_wrong(x90)
    over_the_range(1.25, list(cases.PULSES))
    over_the_range(0.8, [name for name in cases.PULSES if "designed" not in name])
