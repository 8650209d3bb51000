"""The one place where the bytes of a user's text file become text."""

import codecs
import logging
import re
from pathlib import Path

from eegfmri_app.bids.limits import check_limit
from eegfmri_app.errors import DataError, MissingInputError

logger = logging.getLogger(__name__)

_MARKS = (  # UTF-32's mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or zip archive",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"\x1f\x8b": "a gzip archive",
    b"{\\rtf": "rich text",
}
_POINTERS = (b"/annex/objects/", b"version https://git-lfs")
_SAME_IN_ALL_WINDOWS_CODE_PAGES = set("µ°±\xa0‘’“”–—…")
_AS_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def has_content(path: Path) -> bool:
    """False for a broken link, an empty file, or the stub that git-annex or Git LFS leaves."""
    try:
        size = path.stat().st_size
        if not path.is_file() or size == 0:
            return False
        return size > 1024 or not path.read_bytes().startswith(_POINTERS)
    except PermissionError:
        return True  # whoever reads it will say so
    except OSError:
        return False


def read_text(path: Path, limit_mb: int) -> str:
    """The file's text with `\\n` line ends, whatever encoding and system it was saved in."""
    try:
        check_limit(path, path.stat().st_size / 2**20, limit_mb, "MB")
        content = path.read_bytes()
    except FileNotFoundError as error:
        advice = "Fetch it with `datalad get`." if path.is_symlink() else "Check the path."
        raise MissingInputError(f"{path} is not there. {advice}") from error
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}.") from error
    if content.startswith(_POINTERS):
        raise MissingInputError(f"{path} has not been downloaded. Fetch it with `datalad get`.")
    for start, kind in _NOT_TEXT.items():
        if content.startswith(start):
            raise DataError(f"{path} is {kind}. Save it as plain text in UTF-8.")
    text = _decode(content, path).replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise DataError(f"{path} holds binary data. Save it as plain text in UTF-8.")
    return re.sub(r"\r+\n|\r", "\n", text)


def _decode(content: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:200]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise DataError(f"{path} is damaged {encoding} text. Save it as UTF-8.") from error
    # Only the bytes that are not UTF-8 are read as Windows's, since editors mix the two.
    escaped = content.decode("utf-8", errors="surrogateescape")
    text = escaped.translate(_AS_WINDOWS)
    for stray in re.finditer("[\udc80-\udcff]", escaped):
        if text[stray.start()] not in _SAME_IN_ALL_WINDOWS_CODE_PAGES:
            number = text.count("\n", 0, stray.start()) + 1
            line = text.split("\n")[number - 1]
            message = "%s is not UTF-8, and was read as Windows-1252: line %d reads %r. %s"
            logger.warning(message, path, number, line.strip()[:80], "If wrong, save it as UTF-8.")
            break
    return text
