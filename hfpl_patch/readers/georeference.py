"""Where a photo lies on the earth, as the two files that GIS programs read beside a PNG: `.pgw` and `.png.aux.xml`."""

import contextlib
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from hfpl_patch.core import limits
from hfpl_patch.core.errors import warn
from hfpl_patch.core.files import read_bytes, read_text, write_atomic
from hfpl_patch.readers import rasters

WORLD, AUXILIARY = ".pgw", ".png.aux.xml"
USER_DEFINED, PIXEL_IS_POINT = 32767, 2


def may_have(photo: Path) -> bool:
    return rasters.is_tiff(photo) or bool(_beside(photo))


def keep(photo: Path, mask: Path) -> None:
    """Write the photo's georeferencing beside its mask, which has the same size. Most photos have none."""
    files = _of_geotiff(photo) | _beside(photo)
    for suffix in (WORLD, AUXILIARY):
        target = mask.with_name(mask.stem + suffix)
        if suffix in files:
            write_atomic(target, files[suffix])
        elif files:
            target.unlink(missing_ok=True)


def _beside(photo: Path) -> dict[str, bytes]:
    suffix, files = photo.suffix, {}
    worlds = (suffix[:2] + suffix[-1:] + "w", suffix + "w", ".wld")
    with contextlib.suppress(OSError):  # a name too long to have such files
        if world := next((file for own in worlds if (file := photo.with_suffix(own)).is_file()), None):
            files[WORLD] = read_bytes(world, limits.MB)
        if (auxiliary := photo.with_name(f"{photo.name}.aux.xml")).is_file():
            text = read_text(auxiliary)
            parts = [
                text[text.find(f"<{tag}") : text.find(f"</{tag}>") + len(tag) + 3]
                for tag in ("SRS", "GeoTransform", "GCPList")
                if f"</{tag}>" in text
            ]
            files |= {AUXILIARY: _auxiliary("".join(parts))} if parts else {}
        elif (projection := photo.with_suffix(".prj")).is_file():
            files[AUXILIARY] = _auxiliary(f"<SRS>{escape(read_text(projection))}</SRS>")
    return files


def _of_geotiff(photo: Path) -> dict[str, bytes]:
    if not rasters.is_tiff(photo):
        return {}
    with rasters.first_page(photo) as page:
        scale, ties, matrix = map(page.tags.valueof, (33550, 33922, 34264))
        keys = page.geotiff_tags or {}
    if matrix is None and ties is None:
        return {}
    system, shift = _system(keys, photo), 0.0 if keys.get("GTRasterTypeGeoKey") == PIXEL_IS_POINT else 0.5
    if matrix is None and scale is None:
        rows = np.reshape(ties, (-1, 6)).tolist()
        points = "".join(
            f'<GCP Pixel="{i + 0.5 - shift}" Line="{j + 0.5 - shift}" X="{x}" Y="{y}" Z="{z}"/>'
            for i, j, _, x, y, z in rows
        )
        return {AUXILIARY: _auxiliary(f"<GCPList Projection={quoteattr(system)}>{points}</GCPList>")}
    if matrix is None:
        a, b, c, d, e, f = scale[0], 0, ties[3] - ties[0] * scale[0], 0, -scale[1], ties[4] + ties[1] * scale[1]
    else:
        a, b, c, d, e, f = np.reshape(matrix, (4, 4))[:2, [0, 1, 3]].ravel().tolist()
    centre = (c + shift * (a + b), f + shift * (d + e))  # of the first pixel
    world = "".join(f"{float(value)!r}\n" for value in (a, d, b, e, *centre)).encode()
    return {WORLD: world} | ({AUXILIARY: _auxiliary(f"<SRS>{system}</SRS>")} if system else {})


def _system(keys: dict[str, Any], photo: Path) -> str:
    code = int(keys.get("ProjectedCSTypeGeoKey", keys.get("GeographicTypeGeoKey", 0)))
    if code == USER_DEFINED:
        warn(f"The coordinate system of {photo.name} has no EPSG code, so assign it to the mask yourself.")
    return f"EPSG:{code}" if 0 < code != USER_DEFINED else ""


def _auxiliary(content: str) -> bytes:
    return f"<PAMDataset>{content}</PAMDataset>\n".encode()
