"""Detecting the encoding of a text file."""

import codecs
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from formulations import InputError
from runners.io.tables.cells import Warn, quoted
from runners.io.tables.headers import header_score
from runners.io.tables.sizes import MAX_LINE_CHARACTERS

# UTF-32 comes first, because its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WESTERN, _GREEK = "cp1252", "cp1253"
_CODE_PAGES = [*(f"cp{page}" for page in (*range(1250, 1258), 932, 936, 949, 950, 850)), "mac_roman"]
#: Western text has no long runs of accented letters, and no symbols inside its words.
_NOT_WESTERN = re.compile(r"[À-ÿ]{4}|[^\W\d][^\0-\x7fÀ-ÿŒœŠšŽžŸ’´–—\xa0·][^\W\d]|[^\0-\x7f]{5}|\ufffd")
_SAMPLE_BYTES = 65_536


def detect_encoding(
    path: Path, name: str, chosen: str | None, warn: Warn, longest_line: int = MAX_LINE_CHARACTERS
) -> str:
    """Return an encoding in which the whole file can be read. A code page is a guess, so it comes with a warning."""
    with path.open("rb") as file:
        head = file.read(_SAMPLE_BYTES)
    declared = _check_encoding(chosen) if chosen else _marked_encoding(head)
    if not declared and b"\0" in head:
        line_number = head.count(b"\n", 0, head.index(b"\0")) + 1
        raise InputError(f"{name} is not a table, or is damaged: line {line_number} holds a NUL byte")
    encoding = declared or "utf-8"
    line = _first_bad_line(path, name, encoding, longest_line)
    if line and not declared:
        sample = _foreign_lines(path)
        encoding = _guess_code_page(sample)
        line = _first_bad_line(path, name, encoding, longest_line)
        word = re.search(r"\w{0,20}[^\0-\x7f]+\w{0,20}", sample.decode(encoding, "replace"))
        if word and not line:
            guess = f"it was read as {encoding}, which gives {quoted(word[0])}"
            warn(f"{name} is not UTF-8; {guess}. If that is wrong, give --encoding")
    if line:
        raise InputError(
            f"{name}, line {line}: this is not {encoding} text; name its encoding with --encoding"
        )
    return encoding


def _check_encoding(encoding: str) -> str:
    """Return the encoding that the user named, if Python knows it. UTF-8 may have a byte-order mark."""
    try:
        "".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(f"--encoding {quoted(encoding)} is unknown; try utf-8, utf-16 or cp1252") from None
    return "utf-8-sig" if codecs.lookup(encoding).name == "utf-8" else encoding


def _marked_encoding(head: bytes) -> str | None:
    """Return the Unicode encoding that a file's first bytes show, or None."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # In UTF-16 without a mark, every other byte of the digits and the Latin letters is zero.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _read_pieces(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(partial(file.read, 2**20), b"")


def _first_bad_line(path: Path, name: str, encoding: str, longest: int) -> int | None:
    """Return the number of the first line that cannot be decoded, or None.

    An endless line is refused here, before anything tries to hold it in memory.
    """
    decoder = codecs.getincrementaldecoder(encoding)()
    line, length = 1, 0
    try:
        for piece in _read_pieces(path):
            text = decoder.decode(piece)
            if "\0" in text:
                return line + text.count("\n", 0, text.index("\0"))
            ends = [at for at in (text.find("\n"), text.find("\r")) if at >= 0]
            length += min(ends, default=len(text))
            if length > longest:
                raise InputError(f"{name}, line {line}: a line may have at most {longest:,} characters")
            if ends:
                length = len(text) - 1 - max(text.rfind("\n"), text.rfind("\r"))
            line += text.count("\n")
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return line + error.object.count(b"\n", 0, error.start)
    except UnicodeError:
        return line
    return None


def _foreign_lines(path: Path) -> bytes:
    """Return a sample of a file's first lines that are not ASCII."""
    sample = b""
    for piece in _read_pieces(path):
        if not piece.isascii():
            sample += b"".join(line for line in piece.splitlines(keepends=True) if not line.isascii())
        if len(sample) > _SAMPLE_BYTES:
            return sample[:_SAMPLE_BYTES].rpartition(b"\n")[0] or sample[:_SAMPLE_BYTES]
    return sample


def _guess_code_page(sample: bytes) -> str:
    """Guess a code page: Greek if that spells our symbols, Western if that looks right, or else by statistics."""

    def inputs_named(encoding: str) -> int:
        lines = sample.decode(encoding, "replace").splitlines()[:5]
        return max((header_score(re.split('[,;\t|"]', line)) for line in lines), default=0)

    if inputs_named(_GREEK) > inputs_named(_WESTERN):
        return _GREEK
    if not _NOT_WESTERN.search(sample.decode(_WESTERN, "replace")):
        return _WESTERN

    from charset_normalizer import from_bytes

    # Digits and separators would drown the few words that tell one code page from another.
    words = b" ".join(cell for cell in re.split(rb'[,;\t"\r\n]', sample) if not cell.isascii())
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else _WESTERN
