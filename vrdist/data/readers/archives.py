"""Checking that a zip archive is safe to unpack, before any of it is."""

import bz2
import copy
import lzma
import zipfile

from vrdist.data.limits import check_unpacked

_PIECE = 1 << 19  # bytes


def check_zip(archive: zipfile.ZipFile, source: str, packed: int) -> None:
    """Refuse an archive that unpacks past the limit. Raise BadZipFile if it understates its size.

    `zipfile` unpacks a deflated member a piece at a time, and stops at its stated size. It
    unpacks other members without any bound, and a few hundred bytes can stand for gigabytes.
    """
    members = archive.infolist()
    check_unpacked(source, packed, sum(member.file_size for member in members))
    for member in members:
        is_encrypted = member.flag_bits & 1  # and so is refused when it is opened
        if member.compress_type in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA) and not is_encrypted:
            try:
                if _is_longer(archive, member):
                    raise zipfile.BadZipFile("it unpacks to more than it states")
            except (OSError, EOFError, lzma.LZMAError) as error:
                raise zipfile.BadZipFile(error) from None


def _is_longer(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bool:
    as_stored = copy.copy(member)
    as_stored.compress_type, as_stored.file_size = zipfile.ZIP_STORED, member.compress_size
    del as_stored.CRC  # which is that of the unpacked content
    unpacker: bz2.BZ2Decompressor | lzma.LZMADecompressor = bz2.BZ2Decompressor()
    with archive.open(as_stored) as content:
        size, more = 0, content.read(_PIECE)
        if member.compress_type == zipfile.ZIP_LZMA:
            # Four bytes of zip's own come first. LZMA's five settings then lack the size.
            unpacker = lzma.LZMADecompressor(lzma.FORMAT_ALONE)
            more = more[4:9] + b"\xff" * 8 + more[9:]
        while size <= member.file_size and not unpacker.eof and (more or not unpacker.needs_input):
            size += len(unpacker.decompress(more, _PIECE))
            more = content.read(_PIECE) if unpacker.needs_input else b""
    return size > member.file_size
