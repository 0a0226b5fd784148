"""Reports each file that names the photos, but that the layout has not used. It may be the real labels."""

import re
from collections import Counter
from pathlib import Path

from hfpl_patch.core.errors import some
from hfpl_patch.datasets.custom.contents import Contents, companions
from hfpl_patch.datasets.custom.listing import Listing
from hfpl_patch.datasets.custom.source import START, start_of
from hfpl_patch.readers import sheets
from hfpl_patch.readers.folders import PHOTO_SUFFIXES, Folder, without_suffix

# Files that belong to a photo without labelling it, and files that people read.
NO_LABELS = re.compile(r"(?i)\.(aux\.xml|xmp|prj|ovr|wld|[a-z]{2}w|aae|cache|md|html?|pdf|log|py|ipynb|sh|md5|sha\d+)$")
PROBED = 200  # files. More of them are one for each photo, which their names tell
WORD = re.compile(r"""[^\s"'<>,;:|=\[\]{}()]+""")
QUOTED = re.compile(r"""[^\r\n\t"<>,;|]+""")


def report(listing: Listing, contents: Contents, is_decided: bool) -> set[str]:
    """Returns the files that it has reported. Where the labels were a guess, they stop the command."""
    root, photos = contents.root, Folder(contents.root, PHOTO_SUFFIXES, files=contents.photos)
    unused = [name for name in contents.others if root / name not in listing.used and not NO_LABELS.search(name)]
    own = sorted({file for files in companions(contents.photos, unused).values() for file in files}) if unused else []
    if own:
        kinds = some([suffix for suffix, _ in Counter(Path(name).suffix for name in own).most_common()])
        listing.leave_out(own, f"{kinds} files that are named after photos, but are no part of this layout")
    others = sorted(set(unused) - set(own), key=lambda name: (name.count("/"), name))[:PROBED]
    naming = [name for name in others if _names_photos(root / name, photos)]
    if naming and listing.is_guessed and not is_decided:
        listing.problems.append(
            f"{root / naming[0]} names the photos, but is in no layout that hfpl-patch reads. If it holds the labels, "
            "export them in another format. If the folders are your classes, pass --layout folders."
        )
    else:
        listing.leave_out(naming, "files that name the photos, but are no part of this layout")
    return {*own, *naming}


def _names_photos(file: Path, photos: Folder) -> bool:
    """By two names with their suffixes, or by the bare names of several photos, which a number alone is not."""
    if not file.is_file():
        return False
    if file.suffix.lower() == ".xlsx" and not file.name.startswith("~$"):
        text = "\n".join("\t".join(row.cells) for row in sheets.read(file, photos)[: sheets.PROBED])
    elif file.suffix.lower() in (".parquet", ".arrow"):  # compressed tables
        return True
    else:
        text = start_of(file, START // 4).decode(errors="replace")
    words = {word.strip() for pattern in (WORD, QUOTED) for word in pattern.findall(text) if len(word) < 500}
    found = {word: photos.matches(word) for word in words if not re.fullmatch(r"[\d.]{0,5}", word)}
    whole = {files[0] for word, files in found.items() if files and without_suffix(word) != word}
    bare = {files[0] for files in found.values() if files}
    return len(whole) >= min(2, len(photos.files)) > 0 or len(bare) >= max(min(len(photos.files) / 2, 20), 3)
