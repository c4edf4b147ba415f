"""A thousand gates in random order, from a list to one array of volts.

Every package gets the 24 different gates ready made, outside the timing, and gives the same
samples. What is timed is putting them in order and rendering them.
"""

import warnings
from collections.abc import Iterator

import numpy as np

import ddlab
from harness import Case, Work, median_seconds

RATE = 1e9
TARGET = ddlab.Target(
    awg=ddlab.AwgSpec(sample_rate=RATE, bits=16, full_scale=0.5),
    coupling=ddlab.couplings.Linear(rabi_per_volt=400e6),
)


def broadbean_ways(tables: list[np.ndarray], order: list[int]) -> dict[str, Work]:
    import broadbean

    def stored(index: int, SR: float, npts: int) -> np.ndarray:
        return tables[index]

    def blueprint() -> np.ndarray:
        # In one call, since each insertSegment renames all the segments before it.
        names = ["".join(chr(97 + int(digit)) for digit in str(n)) for n in range(len(order))]
        durations = [tables[index].size / RATE for index in order]
        element = broadbean.Element()
        element.addBluePrint(
            1,
            broadbean.BluePrint(
                [stored] * len(order), [(i,) for i in order], names, SR=RATE, durslist=durations
            ),
        )
        return element.getArrays()[1]["wfm"]

    elements = [broadbean.Element() for _ in tables]
    for element, table in zip(elements, tables, strict=True):
        element.addArray(1, table, RATE)

    def sequence() -> np.ndarray:
        steps = broadbean.Sequence()
        steps.setSR(RATE)
        for position, index in enumerate(order, start=1):
            steps.addElement(position, elements[index])
        forged = steps.forge(apply_delays=False, apply_filters=False)
        return np.concatenate([step["content"][1]["data"][1]["wfm"] for step in forged.values()])

    return {"broadbean (one blueprint)": blueprint, "broadbean (array elements)": sequence}


def qupulse_ways(tables: list[np.ndarray], order: list[int]) -> dict[str, Work]:
    from qupulse.program.loop import Loop
    from qupulse.pulses import TablePT

    # A program of ready waveforms, each sampled once: far faster than SequencePT and render().
    waveforms = [
        TablePT({"drive": [*enumerate(table.tolist()), (table.size, 0.0)]}).build_waveform(
            {}, {"drive": "drive"}
        )
        for table in tables
    ]

    def program() -> np.ndarray:
        loop = Loop(children=[Loop(waveform=waveforms[index]) for index in order])
        sampled = {
            id(waveform): waveform.get_sampled("drive", np.arange(int(waveform.duration)) + 0.5)
            for waveform in waveforms
        }
        return np.concatenate([sampled[id(leaf.waveform)] for leaf in loop])

    return {"qupulse (program of waveforms)": program}


def cases() -> Iterator[Case]:
    angles = np.linspace(0.25, 1, 24) * np.pi
    gates = [
        ddlab.compile(ddlab.design(angle, order=1, duration=60e-9), TARGET) for angle in angles
    ]
    tables = [gate.volts[0] for gate in gates]
    longer = np.random.default_rng(0).integers(len(gates), size=10_000).tolist()
    order = longer[:1000]

    def ours(order: list[int] = order) -> np.ndarray:
        return ddlab.Sequence([gates[index] for index in order]).volts[0]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # qupulse names its optional packages on import
        peers = broadbean_ways(tables, order) | qupulse_ways(tables, order)
    for name, peer in peers.items():
        if np.abs(peer() - ours()).max() > 1e-12:
            raise AssertionError(f"{name} gives other samples")
    seconds = dict(zip(peers, median_seconds(*peers.values()), strict=True))
    fastest = min(seconds, key=seconds.__getitem__)
    others = ", ".join(f"{name} {s * 1e3:.3g} ms" for name, s in seconds.items() if name != fastest)
    yield Case(
        "Render 1,000 gates of 60 samples",
        ours,
        peers[fastest],
        fastest,
        larger=lambda: ours(longer),
        ratio=3,
        note=f"samples equal to 1e-12 V; {others}",
    )
