"""Names and arguments that numpy, Pillow, scipy and torch have dropped."""

import functools
from typing import Any


def numpy_aliases(numpy: Any) -> None:
    for name, meaning in {"float": float, "int": int, "bool": bool, "long": numpy.int64}.items():
        vars(numpy).setdefault(name, meaning)


def pillow_cubic(image: Any) -> None:
    vars(image).setdefault("CUBIC", image.BICUBIC)


def pillow_posterize(operations: Any) -> None:
    """Keeping no bit gave a black picture before Pillow 13. timm's RandAugment asks for that once in 700 photos."""
    posterize = operations.posterize

    @functools.wraps(posterize)
    def down_to_no_bits(image: Any, bits: int) -> Any:
        if bits == 0:
            return image.point(lambda value: 0)
        return posterize(image, bits)

    operations.posterize = down_to_no_bits


def scipy_imsave(misc: Any) -> None:
    def imsave(path: str, pixels: Any) -> None:
        from PIL import Image

        if pixels.dtype != "uint8":
            raise TypeError(f"imsave is restored for uint8 only (scipy rescaled other types); got {pixels.dtype}")
        Image.fromarray(pixels).save(path)

    vars(misc).setdefault("imsave", imsave)


def torch_script(jit: Any) -> None:
    """torch 2.16 has no TorchScript, with which timm 0.4.12 decorates functions. Uncompiled, they compute the same."""
    vars(jit).setdefault("script", lambda function: function)
