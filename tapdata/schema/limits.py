"""The largest input that tapdata takes. Each is far above real use, and is checked before the work begins."""

from pathlib import Path

from tapdata.errors import InputError

MAX_SIDE_PX = 8192
MAX_VIDEO_S, MAX_VIDEO_FRAMES = 4 * 3600, 2_000_000
MAX_VIDEO_BYTES = 200 * 10**9
MAX_SENSOR_BYTES = 8 * 10**9  # and any other recording that is not read as text at once
MAX_TEXT_BYTES = 10**9  # keypoints, signals and tables; a workbook once it is unpacked
MAX_SAMPLES = 200_000_000  # of a bundle's file
MAX_TEXT_ROWS = 20_000_000
MAX_TABLE_CELLS = 100_000_000  # of a workbook's sheet
MAX_JSON_DEPTH = 50


def over(path: Path, what: str, limit: str) -> InputError:
    return InputError(path, f"{what}, which is over tapdata's limit of {limit}. Cut it down, or split it.")


def check_size(path: Path, limit: int, size: int | None = None) -> None:
    if (size := path.stat().st_size if size is None else size) > limit:
        raise over(path, f"it holds {size / 1e9:.1f} GB", f"{limit / 1e9:g} GB")
