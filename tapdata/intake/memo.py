"""What was found out about the sites' files, so that a file that has not changed is not read again."""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

SETTLED_NS = 2e9  # A file's clock may be this coarse, so a newer one could change again unseen.


class Memo:
    def __init__(self, saved: bytes = b"", code: str = "") -> None:
        """Facts that other code found out are not trusted, but for the hashes."""
        self._code, self._old = code, {}
        self._new: dict[str, dict[str, Any]] = {}
        with suppress(ValueError, TypeError, AttributeError):
            then, files = json.loads(saved)
            for path, facts in files.items():
                self._old[path] = {
                    name: facts[name] for name in facts if then == code or name in ("stat", "sha256")
                }

    def get(self, path: Path, fact: str, find: Callable[[], Any]) -> Any:
        try:
            stat = path.stat()
        except OSError:
            return find()
        state = [stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_ino]
        settled = abs(time.time_ns() - stat.st_ctime_ns) > SETTLED_NS and not path.is_dir()
        known = self._new.get(str(path)) or self._old.get(str(path)) or {}
        if known.get("stat") != state:
            known = {"stat": state if settled else None}
        self._new[str(path)] = known
        if fact not in known:
            known[fact] = find()
        return known[fact]

    def hold(self, folder: Path) -> None:
        """Remember the files that are still under this folder, though nothing asked about them."""
        for path, facts in self._old.items():
            if path not in self._new and Path(path).is_relative_to(folder) and Path(path).exists():
                self._new[path] = facts

    @property
    def hashes(self) -> set[str]:
        return {facts["sha256"] for facts in self._new.values() if "sha256" in facts}

    def dump(self) -> bytes:
        return json.dumps([self._code, self._new]).encode()
