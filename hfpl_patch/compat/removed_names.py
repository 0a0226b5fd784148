"""Names that numpy, Pillow and scipy have dropped."""

from typing import Any


def numpy_aliases(numpy: Any) -> None:
    for name, meaning in {"float": float, "int": int, "bool": bool, "long": numpy.int64}.items():
        vars(numpy).setdefault(name, meaning)


def pillow_cubic(image: Any) -> None:
    vars(image).setdefault("CUBIC", image.BICUBIC)


def scipy_imsave(misc: Any) -> None:
    def imsave(path: str, pixels: Any) -> None:
        from PIL import Image

        if pixels.dtype != "uint8":
            raise TypeError(f"imsave is restored for uint8 only (scipy rescaled other types); got {pixels.dtype}")
        Image.fromarray(pixels).save(path)

    vars(misc).setdefault("imsave", imsave)
