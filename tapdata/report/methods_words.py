"""Words that the parts of a methods section share."""

from collections.abc import Sequence

CONSENSUS = {
    "median": "the median of the raters' scores",
    "maximum": "the highest of the raters' scores",
    "majority": "the commonest of the raters' scores",
    "latent": "the mean of the raters' scores after each rater's severity was taken out",
}


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def listed(texts: Sequence[str], word: str = "and") -> str:
    return f"{', '.join(texts[:-1])} {word} {texts[-1]}" if len(texts) > 1 else "".join(texts)
