"""Elements for SVG and HTML. Text only ever goes in as text, which the serialiser escapes."""

import re
from xml.etree.ElementTree import Element

Child = Element | str | None

# XML cannot hold these at all, not even escaped.
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def element(tag: str, *children: Child, **attributes: str | float) -> Element:
    """`tag` may name classes, as in p.hint. An underscore in an attribute's name is a hyphen."""
    name, *classes = tag.split(".")
    node = Element(name, {"class": " ".join(classes)} if classes else {})
    for key, value in attributes.items():
        node.set(key.replace("_", "-"), _legal(value) if isinstance(value, str) else f"{round(value, 2):g}")
    for child in children:
        if isinstance(child, Element):
            node.append(child)
        elif child and len(node):
            node[-1].tail = (node[-1].tail or "") + _legal(child)
        elif child:
            node.text = (node.text or "") + _legal(child)
    return node


def _legal(text: str) -> str:
    return _FORBIDDEN.sub("\ufffd", text)
