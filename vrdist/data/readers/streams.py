"""The one place where files are unpacked and decoded."""

import bz2
import codecs
import contextlib
import gzip
import io
import itertools
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from vrdist.base.errors import DataError
from vrdist.base.paths import cache_dir
from vrdist.base.plurals import counted
from vrdist.data.limits import UNPACK_RATIO, check_unpacked

BLOCK = 1 << 19
Unpacker = Callable[[IO[bytes]], IO[bytes] | io.BufferedIOBase]
_PACKINGS: dict[bytes, Unpacker] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P|.{0,5}\Z)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
ZIP_FAULTS = (zipfile.BadZipFile, NotImplementedError, UnicodeError)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1f]")
_PLAIN = bytes(byte for byte in range(256) if not _CONTROL.match(bytes([byte])))
# For each byte that is not UTF-8, its Windows-1252 letter, or Latin-1's where that has none.
_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def unpacker(path: Path) -> Unpacker | None:
    """Return what opens the file if its first bytes say that it is compressed."""
    with path.open("rb") as file:
        start = file.read(16)
    if start.startswith(b"PK\x03\x04"):
        with contextlib.suppress(*ZIP_FAULTS), zipfile.ZipFile(path) as archive:
            names = zipped_files(archive)
            if len(names) == 1 and not names[0].endswith(".npy"):
                return lambda file: zipfile.ZipFile(file).open(names[0])
    return next((opener for magic, opener in _PACKINGS.items() if re.match(magic, start)), None)


def zipped_files(archive: zipfile.ZipFile) -> list[str]:
    """Return the names in an archive, without folders and what macOS adds."""
    return [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|DS_Store$", name)]


def byte_blocks(path: Path, look_ahead: bool = True) -> Iterator[bytes]:
    """Yield the file's unpacked content."""
    opener = unpacker(path)
    size = lines = 0
    with path.open("rb") as file, contextlib.ExitStack() as stack:
        try:
            stream = opener(file) if opener else file
            stack.callback(stream.close)
            while block := stream.read(BLOCK):
                if opener:
                    size, lines = size + len(block), lines + block.count(b"\n")
                    check_unpacked(str(path), file.tell(), size)
                    if look_ahead and size > UNPACK_RATIO * file.tell():
                        # It may be heading for the limit: find out before any more is parsed.
                        look_ahead = False
                        for _ in byte_blocks(path, look_ahead):
                            pass
                yield block
        except RuntimeError as error:  # a password, or a method that Python lacks
            cause = "it is encrypted" if "encrypted" in str(error) else error
            raise DataError(f"{path}: the archive cannot be opened ({cause}). Unpack it.") from None
        except (EOFError, OSError, zlib.error, lzma.LZMAError, *ZIP_FAULTS) as error:
            if not opener:
                raise
            cause = "cut off" if isinstance(error, EOFError) else f"damaged ({error})"
            where = f" somewhere after line {lines}" if lines else ""
            raise DataError(f"{path}: the archive is {cause}{where}. Fetch it again.") from None


@contextlib.contextmanager
def seekable(path: Path) -> Iterator[IO[bytes]]:
    """Open a binary file. A compressed one is first unpacked to a temporary file."""
    if not unpacker(path):
        with path.open("rb") as file:
            yield file
        return
    with tempfile.TemporaryFile(dir=cache_dir("data")) as unpacked:
        unpacked.writelines(byte_blocks(path))
        unpacked.seek(0)
        yield unpacked


@contextlib.contextmanager
def reporting_damage(path: Path, kind: str) -> Iterator[None]:
    """Turn a library's error into a message. The libraries raise a dozen kinds on a bad file."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        raise DataError(f"{path}: the {kind} file is cut off or damaged ({error}).") from None


class TextFile:
    """A text file as blocks of whole lines, in UTF-8, each line ending in one line feed."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.path, self.encoding = path, encoding
        self.notes: list[str] = []
        self.ends_mid_line = False

    def error(self, line: int, cause: str) -> DataError:
        return DataError(f"{self.path}, line {line}: {cause}")

    def note_skipped(self, lines: int) -> None:
        """Note, for the data set's description, how many lines were comments or empty."""
        if lines:
            self.notes = [*self.notes, f"{counted(lines, 'comment or empty line')} skipped"]

    def read(self) -> bytes:
        return b"".join(block for _, block in self.blocks())

    def blocks(self) -> Iterator[tuple[int, bytes]]:
        """Yield each block with the number of its first line."""
        line = 1
        for block in self._whole_lines():
            if not block.isascii():
                block = self._as_utf8(block)
            if block.translate(None, _PLAIN):
                at = next(_CONTROL.finditer(block)).start()
                raise self.error(
                    line + block.count(b"\n", 0, at),
                    f"byte {block[at]:#04x} is not text: the file is damaged, or in no format "
                    "that vrdist reads (LIBSVM, CSV, ARFF, Parquet, Feather, Stata, .xlsx, .npz, "
                    ".npy, .mat, .mtx).",
                )
            yield line, block
            line += block.count(b"\n")

    def _whole_lines(self) -> Iterator[bytes]:
        pending: list[bytes] = []
        for block in self._transcoded():
            # A carriage return at the very end may be half of a CRLF.
            end = block.rfind(b"\n") + 1 or block.rstrip(b"\r").rfind(b"\r") + 1
            if end:
                yield _line_feeds(b"".join([*pending, block[:end]]))
                pending = []
            pending.append(block[end:])
        if rest := b"".join(pending).removesuffix(b"\x1a"):  # the end-of-file mark of DOS
            self.ends_mid_line = not rest.endswith(b"\r")
            yield _line_feeds(rest + b"\n")

    def _transcoded(self) -> Iterator[bytes]:
        blocks = byte_blocks(self.path)
        first = next(blocks, b"")
        blocks = itertools.chain([first], blocks)
        encoding = self.encoding or _wide_encoding(first)
        if not encoding:
            yield from blocks
            return
        decoder, line = codecs.getincrementaldecoder(encoding)(), 1
        try:
            for block in blocks:
                text = decoder.decode(block)
                line += text.count("\n")
                yield text.encode()
            yield decoder.decode(b"", final=True).encode()
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].count(b"\n")
            cause = f"the text is cut off, or is not {encoding}. Name its encoding with `encoding`."
            raise self.error(line, cause) from None

    def _as_utf8(self, block: bytes) -> bytes:
        try:
            text = block.decode()
        except UnicodeDecodeError:
            # Digits are the same in every code page: only the spelling of names is at stake.
            text = block.decode(errors="surrogateescape").translate(_WESTERN)
            self.notes = ["not UTF-8: names read as Windows-1252; `encoding` names another"]
        for odd, plain in ("\ufeff", ""), ("\xa0", " "), ("\u202f", " "), ("\u2212", "-"):
            text = text.replace(odd, plain)
        return text.encode()


def _wide_encoding(start: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 by their mark, or UTF-16 by its zero bytes."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[:512:2], start[1:512:2]
    for zeros, letters, encoding in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) <= len(letters) / 10:
            return encoding
    return None


def _line_feeds(block: bytes) -> bytes:
    return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block
