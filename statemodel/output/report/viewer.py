"""A drawing in a frame where it can be moved and magnified."""

from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from statemodel.output.markup import tag


def viewer(svg: bytes, description: str) -> Element:
    buttons = [("in", "+", "Zoom in"), ("out", "−", "Zoom out"), ("fit", "Fit", "Show the whole drawing")]
    tools = (tag("button", text, type="button", data_zoom=action, aria_label=label) for action, text, label in buttons)
    hint = tag("span", "Drag to move. Zoom with the buttons, with + and −, or with Ctrl and the wheel.")
    return tag("div", tag("div", *tools, hint, class_="tools"), _inline(svg, description), class_="viewer")


def _inline(svg: bytes, description: str) -> Element:
    """Without what would clash with another drawing in the page. States and arrows keep their names as attributes."""
    root = ElementTree.fromstring(svg)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element.attrib.pop("clip-path", None)
        kind, _, rest = element.attrib.pop("id", "").partition("-")
        if kind == "state":
            element.attrib |= {"data-state": rest.partition("-")[0], "tabindex": "0", "role": "button"}
        elif kind == "arrow":
            element.attrib |= dict(zip(("data-from", "data-to"), rest.split("-"), strict=False))
    root[:] = [child for child in root if child.tag not in ("metadata", "defs")]
    width = float(root.attrib["width"].removesuffix("pt"))
    root.attrib = {"viewBox": root.attrib["viewBox"], "style": f"--natural: {width:.0f}pt"}
    root.attrib |= {"tabindex": "0", "role": "group", "aria-label": description}
    return root
