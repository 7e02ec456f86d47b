"""Read a file's bytes, and decode them whichever program saved them."""

from __future__ import annotations

import codecs
import re
import stat
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from epiphase.errors import InputError, Place, suggest

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: Characters without width, which editors and web pages leave behind, and the DOS end of file.
_INVISIBLE = "\ufeff\u200b\u2060\u00ad\u200e\u200f\x1a"
_ODD_SPACES = "\u00a0\u2002\u2003\u2007\u2009\u202f\u3000"
_SAVE_AS_TEXT = "Save it as plain text in UTF-8."


@dataclass(frozen=True)
class Decoded:
    text: str
    encoding: str
    #: Nothing in the file names its encoding, so letters outside ASCII may be wrong.
    guessed: bool = False


def locate(reference: str, folder: Path) -> Path:
    """The file that a study in `folder` means, whichever system the path was typed on."""
    path = Path(reference.replace("\\", "/"))
    if path.parts[:1] == ("~",):
        path = path.expanduser()
    return folder / path


def read_bytes(path: Path, limit: int) -> bytes:
    """The contents of an ordinary file of at most `limit` bytes."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
            raise InputError(f"'{path}' is {kind}, not a file")
        if status.st_size > limit:
            raise InputError(
                f"'{path}' has {status.st_size / 1e6:,.1f} MB; the limit is {limit / 1e6:,.0f} MB"
            )
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"there is no file '{path}'", fix=_nearest_file(path)) from None
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {str(path)!r}: {cause}") from None


def _nearest_file(path: Path) -> str | None:
    try:
        return suggest(path.name, (other.name for other in path.parent.iterdir()))
    except OSError:
        return f"There is no folder '{path.parent}' either."


def decode(data: bytes, file: str) -> Decoded:
    """Text with plain line ends and spaces, and with accents composed."""
    encoding, guessed = _find_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"the file is damaged: it is not valid {encoding.upper()}",
            Place(file, line),
            _SAVE_AS_TEXT,
        ) from None
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError("this is not a text file", Place(file), _SAVE_AS_TEXT)
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    return Decoded(tidy(text), encoding, guessed)


def tidy(text: str) -> str:
    """`text` with one spelling for whatever looks the same on a screen."""
    for character in _INVISIBLE:
        text = text.replace(character, "")
    for character in _ODD_SPACES:
        text = text.replace(character, " ")
    return unicodedata.normalize("NFC", text)


def _find_encoding(data: bytes) -> tuple[str, bool]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding, False
    # Without a mark, UTF-16 shows in the zero byte that goes with each ASCII character.
    even, odd = data[0:2000:2], data[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le", False
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be", False
    if _decodes(data, "utf-8"):
        return "utf-8", False
    return _guess_code_page(data), True


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _guess_code_page(data: bytes) -> str:
    # A table has too few words for statistical detection to tell Western code pages apart, so
    # the common ones are tried first, and kept if they put plausible letters inside words.
    for encoding in ("cp1252", "mac_roman", "cp850"):
        if _decodes(data, encoding) and _looks_western(data.decode(encoding)):
            return encoding
    from charset_normalizer import from_bytes

    words = b"\n".join(line for line in data.splitlines() if not line.isascii())
    best = from_bytes(words).best()
    return best.encoding if best is not None and _decodes(data, best.encoding) else "latin-1"


def _looks_western(text: str) -> bool:
    if re.search(r"[^\x00-\x7f]{4}", text):
        return False
    # A sign in a word, or a capital after a small letter, marks the wrong code page.
    return not re.search(r"[‚„†‡ˆ‰‹›ƒ™˜¤¦§¨¬¯¸¶][A-Za-z]|[a-z][šŽ”“…][a-z]|[a-z][À-ÞŠŒŸ]", text)
