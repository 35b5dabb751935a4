"""Errors that a user can mend. The command prints them as one line, with no traceback."""

from os import PathLike


class TapdataError(Exception):
    """Something about the user's files, settings or machine stops the work; the message says what."""


class InputError(TapdataError):
    """One file, or one line of it, cannot be used. In a study it becomes a row of `rejects`."""

    def __init__(self, file: str | PathLike[str], reason: str, line: int | None = None) -> None:
        super().__init__(file, reason, line)
        self.file, self.reason, self.line = str(file), reason, line

    def __str__(self) -> str:
        place = self.file if self.line is None else f"{self.file}, line {self.line}"
        return f"{place}: {self.reason}"


def os_error_text(error: OSError) -> str:
    place = f"{error.filename}: " if error.filename else ""
    return f"{place}{error.strerror or error}."
