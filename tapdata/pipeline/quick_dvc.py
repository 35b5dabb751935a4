"""DVC's own command, but for one thing: it does not parse again the lock file that it has just written.

It would do so after every stage, which takes longer than most stages of a rerun. The file comes out the same.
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


if __name__ == "__main__":
    gc.set_threshold(100_000)  # It loads much, and frees little.
    end_quickly()
    from dvc.cli import main

    with suppress(ImportError, AttributeError):  # Another release of DVC is only slower.
        remember_what_is_written()
    sys.exit(main(sys.argv[1:]))
