"""The units that site.yaml may state, each with its factor to the one that the store uses."""

from math import degrees

from tapdata.intake.numbers import SECONDS

YEARS = {"years": 1.0, "months": 1 / 12, "days": 1 / 365.25}
OF_FIELD = {"start_s": SECONDS, "end_s": SECONDS, "age": YEARS}
OF_FEATURES = {
    "s": SECONDS,
    "Hz": {"hz": 1.0, "1/s": 1.0, "1/min": 1 / 60},
    "fraction": {"fraction": 1.0, "%": 0.01},  # A workbook holds 25% as 0.25.
    "mm": {"mm": 1.0, "cm": 10.0, "m": 1000.0},
    "mm/s": {"mm/s": 1.0, "cm/s": 10.0, "m/s": 1000.0},
    "deg": {"deg": 1.0, "degrees": 1.0, "rad": degrees(1)},
    "deg/s": {"deg/s": 1.0, "rad/s": degrees(1)},
}


def standard_unit(unit: str) -> tuple[str, float]:
    """A unit that is not known is kept as it is."""
    known = (
        (name, factors[unit.lower()]) for name, factors in OF_FEATURES.items() if unit.lower() in factors
    )
    return next(known, (unit, 1.0))
