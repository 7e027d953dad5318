"""LaTeX as MathML, which browsers draw by themselves."""

import html
from xml.etree.ElementTree import tostring

from latex2mathml.converter import convert_to_element

_UNSAFE_ATTRIBUTES = ("href", "style")


def mathml(latex: str, *, block: bool) -> str:
    """Raises ValueError for LaTeX that the converter does not understand."""
    try:
        root = convert_to_element(latex, display="block" if block else "inline")
    except Exception as error:  # its errors share no base class
        raise ValueError(type(error).__name__) from None
    # The converter's own serialiser unescapes everything, which would turn \text{<b>} into markup.
    for element in root.iter():
        if element.tag == "mi" and (element.text or "").startswith("\\"):
            raise ValueError(f"{element.text} is unknown")
        element.text = element.text and html.unescape(element.text)
        element.attrib = {key: html.unescape(value) for key, value in element.items() if key not in _UNSAFE_ATTRIBUTES}
    return tostring(root, encoding="unicode", short_empty_elements=False)
