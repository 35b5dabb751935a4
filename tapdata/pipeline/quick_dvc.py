"""DVC's own command, without two kinds of needless work. The lock file comes out the same.

DVC parses again the lock file that it has just written, after every stage. And twice a stage it hashes all
the inputs for its run cache, before it finds that a stage whose outputs persist has no place there.
"""

import gc
import io
import sys
from contextlib import suppress
from typing import Any, TextIO

from tapdata.machine import end_quickly


def remember_what_is_written() -> None:
    from dvc.utils.serialize import _yaml

    parse, dump, last = _yaml.parse_yaml_for_update, _yaml._dump, dict[str, Any]()

    def remembering(data: Any, stream: TextIO) -> None:
        dump(data, text := io.StringIO())
        stream.write(text.getvalue())
        last.clear()
        last[text.getvalue()] = data

    _yaml._dump = remembering
    _yaml.parse_yaml_for_update = lambda text, path: last.pop(text, None) or parse(text, path)


def skip_the_run_cache_early() -> None:
    from dvc.stage import cache

    can_hash = cache._can_hash
    cache._can_hash = lambda stage: not any(out.persist for out in stage.outs) and can_hash(stage)


if __name__ == "__main__":
    gc.set_threshold(100_000)  # It loads much, and frees little.
    end_quickly()
    from dvc.cli import main

    with suppress(ImportError, AttributeError):  # Another release of DVC is only slower.
        remember_what_is_written()
        skip_the_run_cache_early()
    sys.exit(main(sys.argv[1:]))
