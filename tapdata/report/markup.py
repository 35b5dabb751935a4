"""HTML and SVG in which text stays text: whatever is not `Markup` is escaped."""

import html
from collections.abc import Iterable
from typing import Any

VOID = ("meta", "br")


class Markup(str):
    """Safe to put in a page as it is."""


def join(*children: Any) -> Markup:
    """Lists and generators are flattened. None and False are nothing."""
    return Markup("".join(map(_child, children)))


def tag(name: str, /, *children: Any, **attributes: Any) -> Markup:
    """In an attribute's name, `_` is `-`, and is dropped at the end."""
    stated = "".join(_attribute(key, value) for key, value in attributes.items() if value is not None)
    return Markup(f"<{name}{stated}>" + ("" if name in VOID else f"{join(*children)}</{name}>"))


def _attribute(key: str, value: Any) -> str:
    name = key.rstrip("_").replace("_", "-")
    return f' {name}="{value:.6g}"' if isinstance(value, float) else f' {name}="{_escaped(value)}"'


def _child(child: Any) -> str:
    if child is None or child is False:
        return ""
    if isinstance(child, Markup):
        return child
    return join(*child) if isinstance(child, Iterable) and not isinstance(child, str) else _escaped(child)


def _escaped(value: Any) -> str:
    text = str(value)
    # XML cannot hold control characters.
    return html.escape(text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text))
