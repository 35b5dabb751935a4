"""JSON in any usual encoding, with errors that name the place."""

import json
from pathlib import Path
from typing import Any

from tapdata.errors import InputError
from tapdata.intake.text import read_text


def read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path))
    except json.JSONDecodeError as error:
        reason = f"not valid JSON at column {error.colno} ({error.msg}). It may have been cut off."
        raise InputError(path, reason, error.lineno) from error
    except (RecursionError, ValueError) as error:
        raise InputError(path, "the JSON is nested too deeply, or holds too long a number.") from error
