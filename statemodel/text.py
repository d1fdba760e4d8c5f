"""Text from the bytes that editors really save, and one spelling for each name."""

import codecs
import re
import unicodedata
from pathlib import Path

from statemodel import limits
from statemodel.diagnostics import Source, error

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_DOCUMENTS = {
    b"PK\x03\x04": "a Word or Excel",
    b"\xd0\xcf\x11\xe0": "a Word or Excel",
    b"%PDF": "a PDF",
    b"{\\rtf": "an RTF",
}
_CHARACTERS = str.maketrans({"−": "-", "–": "-", "‑": "-", "\u00b5": "\u03bc", "’": "'", "ʼ": "'"})
_LINE_END = re.compile("\r+\n|[\r\x0b\x85\u2028\u2029]")


def read_bytes(path: Path, name: str, limit: int) -> bytes:
    """At most one byte more than the limit."""
    try:
        with path.open("rb") as file:
            return file.read(limit + 1)
    except OSError as failure:
        cause = "it is a folder" if path.is_dir() else failure.strerror
        raise error(f"cannot read {name}: {cause}") from None


def read_source(path: Path, name: str) -> Source:
    content = read_bytes(path, name, limits.FILE_BYTES)
    _check_size(len(content), name)
    return text_source(decode(content, name), name)


def text_source(text: str, name: str) -> Source:
    _check_size(len(text), name)
    # Composing makes the two ways of storing `й` one name. Old Windows tools end a file with Ctrl-Z.
    return Source(name, unicodedata.normalize("NFC", _LINE_END.sub("\n", text)).lstrip("\ufeff").rstrip("\x1a"))


def canonical(name: str) -> str:
    """One spelling for the characters that have several code points."""
    return name.translate(_CHARACTERS)


def plain_name(name: str) -> str:
    """A name typed outside a file, spelt as the parser spells it."""
    return canonical(text_source(name, "a name").text.strip())


def plain_names(text: str) -> list[str]:
    """Those between the commas."""
    return [plain_name(name) for name in text.split(",") if name.strip()]


def decode(content: bytes, name: str) -> str:
    remedy = "save it as plain text in UTF-8"
    for signature, kind in _DOCUMENTS.items():
        if content.startswith(signature):
            raise error(f"{name} is {kind} document, not plain text", help=remedy)
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content:
        encoding = "utf-16-le" if content[1::2].count(0) >= content[::2].count(0) else "utf-16-be"
        if content.count(0) < len(content) // 10:
            raise error(f"{name} is not a text file: it holds zero bytes", help=remedy)
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise error(f"{name} is damaged, or is not a text file", help=remedy) from None
    return content.decode(_code_page(content), errors="replace")


def _code_page(content: bytes) -> str:
    """Choose between the Cyrillic and the Western Windows code page.

    Statistical detectors are erratic on a few words among code. Cyrillic words are wholly outside ASCII, whereas
    accented letters stand among small ASCII ones (`Tв` is Cyrillic). The choice alters how names look, and no number.
    """
    cyrillic = len(re.findall(rb"[\xc0-\xff](?=[\xc0-\xff])", content))
    accented = len(re.findall(rb"[A-Za-z][a-z][\xc0-\xff]|[A-Za-z]?[\xc0-\xff][a-z]", content))
    times_sign = re.search(rb"[\s\d)]\xd7[\s\d(]", content) is not None
    return "cp1252" if accented + times_sign > cyrillic else "cp1251"


def _check_size(size: int, name: str) -> None:
    if size > limits.FILE_BYTES:
        raise error(
            f"{name} is larger than {limits.FILE_BYTES // 10**6} MB, the limit for a model",
            help="arrays and event families, such as `event fail[i in 1..N]`, say the same in a few lines",
        )
