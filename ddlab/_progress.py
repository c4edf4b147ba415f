"""A progress bar that appears only once a run has proved long."""

import sys
import time
from collections.abc import Iterator

QUIET_SECONDS = 2.0


def progress(rounds: range, label: str) -> Iterator[int]:
    start = time.monotonic()
    for done, number in enumerate(rounds):
        if done and time.monotonic() - start > QUIET_SECONDS and sys.stderr is not None:
            from tqdm import tqdm

            bar = tqdm(rounds[done:], label, len(rounds), initial=done, leave=False, ascii=True)
            with bar:
                yield from bar
            return
        yield number
