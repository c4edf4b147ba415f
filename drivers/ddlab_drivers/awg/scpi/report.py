"""How an emulator tells a driver, in this process or another, what an output plays."""

import io

import numpy as np

from ddlab._value import read_only
from ddlab_drivers.awg.playback import Playback, Segment, jump_of, jumping_back

# The serial number in *IDN?. An instrument that does not give it is never sent QUERY.
SERIAL = "DDLAB-EMULATOR"
QUERY = "DDLAB:PLAYBACK{}?"


def encode(playback: Playback) -> bytes:
    """A row of .npy arrays, in which a waveform that many steps play stands once."""
    stored = {id(segment.volts): segment for segment in playback.segments}
    places = {key: place for place, key in enumerate(stored)}
    steps = [(places[id(s.volts)], s.repeats, s.wait_for_trigger) for s in playback.segments]
    file = io.BytesIO()
    jump = [place for place in [jump_of(playback)] if place is not None]
    np.save(file, [playback.sample_rate, playback.playing, len(stored), *jump])
    np.save(file, np.array(steps, np.int64))
    for array in [s.volts for s in stored.values()] + [s.markers for s in stored.values()]:
        np.save(file, array)
    return file.getvalue()


def decode(data: bytes) -> Playback:
    file = io.BytesIO(data)
    rate, playing, count, *jump = np.load(file).tolist()
    steps = np.load(file).tolist()
    volts = [read_only(np.load(file)) for _ in range(int(count))]
    markers = [read_only(np.load(file)) for _ in range(int(count))]
    segments = [Segment(volts[n], markers[n], repeats, bool(wait)) for n, repeats, wait in steps]
    return Playback(rate, jumping_back(segments, int(jump[0]) if jump else None), bool(playing))
