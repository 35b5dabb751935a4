"""Work that goes on in other threads while the networks run. What comes out, and its order, stay the same."""

import sys
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager, suppress
from queue import SimpleQueue
from typing import Any

from tapdata.vision.picture import Picture

AHEAD_BYTES = 100_000_000
# Python hands its lock to a waiting thread only this often, by default every 5 ms. A frame needs it many
# times.
SWITCH_S = 0.0002


@contextmanager
def read_ahead(
    pictures: Generator[Picture, None, None], meanwhile: Callable[[], object]
) -> Iterator[Iterator[Picture]]:
    """The same pictures, decoded in a thread of their own. `meanwhile` runs in another, and has ended on
    exit."""
    ready, room, waiting, stop = SimpleQueue[Any](), threading.Condition(), 0, False

    def decode() -> None:
        nonlocal waiting
        try:
            with closing(pictures):
                for picture in pictures:
                    ready.put(picture)
                    with room:
                        waiting += picture.n_bytes
                        while waiting >= AHEAD_BYTES and not stop:
                            room.wait()
                        if stop:
                            return
            ready.put(None)
        except BaseException as error:
            ready.put(error)

    def taken() -> Iterator[Picture]:
        nonlocal waiting
        while (picture := ready.get()) is not None:
            if isinstance(picture, BaseException):
                raise picture
            with room:
                waiting -= picture.n_bytes
                room.notify()
            yield picture

    def prepare() -> None:
        with suppress(Exception):  # It only saves time, and fails again where it is needed.
            meanwhile()

    threads, usual_s = (
        [threading.Thread(target=work, daemon=True) for work in (decode, prepare)],
        sys.getswitchinterval(),
    )
    sys.setswitchinterval(SWITCH_S)
    for thread in threads:
        thread.start()
    try:
        yield taken()
    finally:
        with room:
            stop = True
            room.notify()
        for thread in threads:
            thread.join()
        sys.setswitchinterval(usual_s)
