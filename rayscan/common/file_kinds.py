"""What a file is, when it is not what was asked for, so that a refusal can name it."""

import json
import re

_SIGNATURES = {
    rb"PK\x03\x04.*(?:xl/|spreadsheet)": "a spreadsheet (.xlsx or .ods)",
    rb"PK\x03\x04.*(?:word/|opendocument\.text)": "a word processor's document",
    rb"PK\x03\x04": "a zip archive",
    rb"\xd0\xcf\x11\xe0": "an Excel or Word file (.xls or .doc)",
    rb"\{\\rtf": "rich text (RTF)",
    rb"%PDF-": "a PDF file",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "a compressed file",
    rb"\x89HDF|CDF[\x01\x02\x05]": "an HDF5 or netCDF file",
    rb"\x93NUMPY": "a NumPy array (.npy)",
    rb"\x80[\x04\x05]\x95": "a Python pickle",
    rb"PAR1\x15": "a Parquet file",
    rb"root\x00": "a ROOT file",
}
_YAML_LINE = re.compile(r"\s*(?:---|- |[\w\"'-]+:(?:\s|$))")
_START = 100_000  # bytes or characters that are looked at


def binary_kind(raw: bytes) -> str | None:
    """The kind of a file that is no plain text, as its first bytes show it."""
    kinds = (kind for mark, kind in _SIGNATURES.items() if re.match(mark, raw[:_START], re.DOTALL))
    return next(kinds, None)


def text_kind(text: str) -> str | None:
    """The language of a text, if it is JSON, HTML, XML or YAML."""
    start = text[:_START].lstrip()
    if start.startswith(("{", "[")) and _is_json(text):
        return "JSON"
    if re.match(r"<(?:!doctype|html|\?xml|svg)", start, re.IGNORECASE):
        return "HTML or XML"
    lines = [line for line in start.split("\n") if line.strip()[:1] not in ("", "#")]
    return "YAML" if sum(bool(_YAML_LINE.match(line)) for line in lines) > len(lines) / 2 else None


def _is_json(text: str) -> bool:
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return False
    return True
