"""The examples in the manual's pages."""

import re


def blocks(page):
    return re.findall(r"```(\w*)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def plain(line):
    """Estimates of rounding errors may differ between machines."""
    return re.sub(r"(?<![\d.])\de-\d+", "error", " ".join(line.split()))
