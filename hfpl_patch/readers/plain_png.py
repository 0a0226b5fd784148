"""Decodes the usual file of a mask in a third of Pillow's time, which for a small one is mostly overhead."""

import struct
import zlib
from pathlib import Path

import numpy as np
from PIL import Image

START = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"
GREY, INDEXED = 0, 3
HARMLESS = (b"IHDR", b"PLTE", b"IDAT", b"pHYs")
MOST_BYTES, MOST_PIXELS = 100_000, 4_000_000  # beyond which there is little to gain


def decode(path: Path) -> tuple[np.ndarray, bytes | None] | None:
    """The values and the palette of a faultless 8-bit PNG with one channel and no tags. None for any other file."""
    try:
        with path.open("rb", buffering=0) as file:
            content = file.read(MOST_BYTES) if file.read(len(START)) == START else b""
        return _decode(_chunks(START + content))
    except (OSError, ValueError, KeyError, struct.error, zlib.error):
        return None


def _chunks(content: bytes) -> dict[bytes, list[bytes]]:
    chunks: dict[bytes, list[bytes]] = {}
    place, previous = 8, b""
    while True:
        length, kind = struct.unpack_from(">I4s", content, place)
        if kind == b"IEND" and previous == b"IDAT":
            return chunks
        end = place + 8 + length
        is_in_order = kind == previous == b"IDAT" or not (kind in chunks or b"IDAT" in chunks)
        is_whole = struct.unpack_from(">I", content, end)[0] == zlib.crc32(content[place + 4 : end])
        if not (kind in HARMLESS and is_in_order and is_whole):
            raise ValueError("not plain")
        chunks.setdefault(kind, []).append(content[place + 8 : end])
        place, previous = end + 4, kind


def _decode(chunks: dict[bytes, list[bytes]]) -> tuple[np.ndarray, bytes | None] | None:
    width, height, bits, kind, *methods = struct.unpack(">II5B", chunks[b"IHDR"][0])
    palette = chunks[b"PLTE"][0] if kind == INDEXED else None
    if bits != 8 or kind not in (GREY, INDEXED) or any(methods) or not 0 < width * height <= MOST_PIXELS:
        return None
    if palette is not None and len(palette) not in range(3, 769, 3):
        return None
    packed, size = b"".join(chunks[b"IDAT"]), height * (width + 1)
    unpacker = zlib.decompressobj()
    rows = np.frombuffer(unpacker.decompress(packed, size + 1), np.uint8).reshape(height, width + 1)
    if not unpacker.eof:
        return None
    if rows[:, 0].any():  # some rows are stored as differences
        return np.asarray(Image.frombytes("L", (width, height), packed, "zip", "L")), palette
    return np.ascontiguousarray(rows[:, 1:]), palette
