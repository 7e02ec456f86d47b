"""Read a file's bytes, and decode them whichever program saved them."""

from __future__ import annotations

import codecs
import re
import stat
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from epiphase.base.errors import InputError, Place, suggest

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
_FULL_WIDTH = {chr(ord(plain) + 0xFEE0): plain for plain in "0123456789.+-"}
_USUAL = re.compile(r"[ß-öø-ü‘’“”–—…€°±µ²×\xa0]|\b[À-ÖØ-ÜŠŽ]|(?<=[A-Z])[À-ÖØ-Ü]")
_MIXED = "UTF-8 with some cp1252"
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


def decode(data: bytes, file: str, encoding: str | None = None) -> Decoded:
    """Text with plain line ends and spaces, and with accents composed."""
    encoding, guessed = (encoding, False) if encoding else _find_encoding(data)
    try:
        text = _decode_mixed(data) if encoding == _MIXED else data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        cause = f"the file is not valid {encoding.upper()}"
        raise InputError(cause, Place(file, line), _SAVE_AS_TEXT) from None
    except (LookupError, ValueError):
        fix = "Use a name such as utf-8, cp1252 or shift_jis."
        raise InputError(f"there is no encoding {encoding!r}", fix=fix) from None
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError("this is not a text file", Place(file), _SAVE_AS_TEXT)
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    # The fence that comes along with text copied from a web page; its lines stay, empty.
    if text.lstrip("\ufeff \n").startswith("```"):
        text = re.sub(r"(?m)^\ufeff? *```\w* *$", "", text)
    return Decoded(tidy(text), encoding, guessed)


def readable(name: str) -> str:
    """Return a file's name as text that can be stored: bytes that are not UTF-8 count as cp1252."""
    return _decode_mixed(name.encode("utf-8", "surrogateescape"))


def tidy(text: str) -> str:
    """`text` with one spelling for whatever looks the same on a screen."""
    for wide, plain in _FULL_WIDTH.items():
        text = text.replace(wide, plain)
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
    # Other encodings form valid UTF-8 only now and then, so this file was edited in two programs.
    text = data.decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", text)) >= text.count("\ufffd"):
        return _MIXED, True
    return _guess_code_page(data), True


def _decode_mixed(data: bytes) -> str:
    def western(stray: re.Match[str]) -> str:
        return bytes([ord(stray.group()) - 0xDC00]).decode("cp1252", "replace")

    return re.sub("[\udc80-\udcff]", western, data.decode("utf-8", "surrogateescape"))


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _guess_code_page(data: bytes) -> str:
    # A table has too few words for statistical detection to tell Western code pages apart, so
    # the common ones are tried first, and kept if they put plausible letters inside words.
    words = b"\n".join(line for line in data.splitlines() if not line.isascii())[:100_000]
    pages = [page for page in ("cp1252", "mac_roman", "cp850") if _decodes(data, page)]
    texts = {page: words.decode(page) for page in pages}
    if plausible := [page for page in pages if _looks_western(texts[page])]:
        return max(plausible, key=lambda page: len(_USUAL.findall(texts[page])))
    from charset_normalizer import from_bytes

    found = (match.encoding for match in from_bytes(words))
    usable = (page for page in found if _decodes(data, page) and _keeps_ascii(page))
    return next(usable, "latin-1")


def _keeps_ascii(encoding: str) -> bool:
    return b"a: 1,\n".decode(encoding, "replace") == "a: 1,\n"


def _looks_western(text: str) -> bool:
    if re.search(r"[^\x00-\x7f]{4}", text):
        return False
    # A sign in a word, or a capital after a small letter, marks the wrong code page.
    return not re.search(r"[‚„†‡ˆ‰‹›ƒ™˜¤¦§¨¬¯¸¶][A-Za-z]|[a-z][šŽ”“…][a-z]|[a-z][À-ÞŠŒŸ]", text)
