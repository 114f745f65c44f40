"""Text as people type it, and as editors and spreadsheets save it."""

import codecs
from pathlib import Path


def user_path(path: str | Path) -> Path:
    """Expand a leading `~`. Like a shell, leave one that names no user, as in `~cal.json`."""
    try:
        return Path(path).expanduser()
    except (RuntimeError, ValueError):
        return Path(path)


def decode_text(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, marked or not, or else a Windows code page. Lines end in LF."""
    head = data[:256]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = data.decode("utf-32", "replace")
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", "replace")
    elif 4 * head.count(0) > len(head):
        text = data.decode(
            "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be", "replace"
        )
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
