"""Hard use of a library by several processes: `python library_stress.py TRIAL FOLDER NUMBER`.

It prints JSON for the test to judge. Being a process of its own, with no threads, it can fork
where the system does, which spares each writer the second that imports take.
"""

import contextlib
import itertools
import json
import multiprocessing
import os
import random
import signal
import sys
import tempfile
import time
import warnings
from pathlib import Path

from ddlab import Library, Pulse
from ddlab.errors import StorageError

PROCESSES = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
NOBODY = 65534


def write(folder, name, count, acknowledge):
    library = Library(folder)
    for number in range(count) if count else itertools.count():
        # Writers add the very same things, so that nothing but the library keeps them apart.
        record = library.add(Pulse.from_samples([number + 1.0], sample_rate=1e8), name=name)
        acknowledge.send([record.id, number + 1.0])


def start_writer(folder, name, count=None):
    receiver, sender = PROCESSES.Pipe(duplex=False)
    writer = PROCESSES.Process(target=write, args=(folder, name, count, sender))
    writer.start()
    sender.close()
    return writer, receiver


def drain(receiver):
    with receiver, contextlib.suppress(EOFError, OSError):
        while True:
            yield receiver.recv()


def kills(folder, count):
    chance, acknowledged = random.Random(0), []
    for number in range(count):
        writer, receiver = start_writer(folder, f"writer {number}")
        acknowledged.append(receiver.recv())
        start = time.perf_counter()
        acknowledged.append(receiver.recv())
        time.sleep(chance.uniform(0, 2) * (time.perf_counter() - start))
        writer.kill()
        writer.join()
        acknowledged += drain(receiver)
    return acknowledged


def crowd(folder, count):
    writers = [start_writer(folder, "shared", count) for _ in range(4)]
    seen, sizes = set(), []
    while any(writer.is_alive() for writer, _ in writers):
        records = Library(folder).find()
        assert seen <= {record.id for record in records}
        seen |= {record.id for record in records if record.id not in seen and record.pulse}
        sizes.append(len(seen))
        time.sleep(0.01)
    return {"acknowledged": [a for _, receiver in writers for a in drain(receiver)], "seen": sizes}


def attempts(folder):
    library = Library(folder)
    record = library["kept"]
    calls = {
        "add": lambda: library.add(record.item, name="new"),
        "log": lambda: library.log_deployment(record, instrument="awg"),
        "pack": lambda: library.pack(folder / "pack.h5"),
        "merge": lambda: Library(folder / "inner").merge(library),
    }
    errors = {}
    for name, call in calls.items():
        try:
            call()
        except StorageError as error:
            errors[name] = str(error)
    return errors


def full(folder, size):
    """The system itself refuses to let any file grow past `size` bytes."""
    import resource

    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
    return attempts(folder)


def read_only(folder, _):
    if os.getuid() == 0:  # permissions do not bind root
        os.setgid(NOBODY)
        os.setuid(NOBODY)
    return attempts(folder)


if __name__ == "__main__":
    warnings.simplefilter("error")
    with tempfile.TemporaryDirectory() as scratch:  # load all that the trials will import
        Library(scratch).add(Pulse.from_samples([1.0], sample_rate=1e8), name="warm")
    trial = {f.__name__: f for f in (kills, crowd, full, read_only)}[sys.argv[1]]
    print(json.dumps(trial(Path(sys.argv[2]), int(sys.argv[3]))))
