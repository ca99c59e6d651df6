"""Image files into frames of the network's size and channels."""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hwgen.data.frames import squeezed, to_frames
from hwgen.data.sources import reading, require_room
from hwgen.errors import HwgenError
from hwgen.ir.arrays import Array
from hwgen.ir.geometry import Layout, Shape
from hwgen.progress import notice, track

if TYPE_CHECKING:
    from PIL.Image import Image

MAX_PIXELS = 80_000_000

# Only these decoders run: some of Pillow's others start outside programs.
_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "TIFF", "WEBP", "PPM")
_MODES = {1: "L", 3: "RGB", 4: "RGBA"}


def _decode(path: Path, remarks: Counter[str]) -> "Image":
    """The upright image, with 8 bits a channel."""
    from PIL import Image, ImageOps, UnidentifiedImageError

    too_large = HwgenError(f"it is over the limit of {MAX_PIXELS:,} pixels; scale it down")
    if not path.is_file():
        path.stat()
        raise HwgenError("it is not a file; name an image")
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            stored = Image.open(file, formats=_FORMATS)
            if stored.width * stored.height > MAX_PIXELS:
                raise too_large
            if stored.format != "MPO" and getattr(stored, "is_animated", False):
                remarks["only the first of several pages was read"] += 1
            image = ImageOps.exif_transpose(stored)
        except Image.DecompressionBombError:
            raise too_large from None
        except UnidentifiedImageError:
            raise HwgenError(f"it is no image; save it as one of {', '.join(_FORMATS)}") from None
        except HwgenError:
            raise
        except Exception as error:  # Pillow's decoders report damage with many types
            raise HwgenError(f"the image is damaged ({error}); copy it again") from None
    if image.mode != "F" and not image.mode.startswith("I"):
        return image
    values = np.asarray(image)
    if image.mode == "F" or values.min() < 0 or values.max() > 0xFFFF:
        raise HwgenError("its pixels have no stated range; save them as .npy, or with 8 or 16 bits")
    remarks["16-bit values were scaled to 0..255"] += 1
    return Image.fromarray(((values.astype(np.uint32) + 128) // 257).astype(np.uint8))


def _convert(image: "Image", mode: str, remarks: Counter[str]) -> "Image":
    if image.has_transparency_data:
        image = image.convert("RGBA")
        if mode != "RGBA" and np.asarray(image.getchannel("A")).min() < 255:
            remarks["transparency was ignored"] += 1
    if mode == "L" and image.mode not in ("1", "L"):
        image = image.convert("RGB")
        if np.any(np.asarray(image) != np.asarray(image.getchannel(0))[..., None]):
            remarks["colour was turned to grey"] += 1
    return image.convert(mode)


def _fit(image: "Image", size: tuple[int, int], remarks: Counter[str]) -> "Image":
    from PIL import Image, ImageOps

    (width, height), wanted = size, f"{size[0]}x{size[1]}"
    if image.size == size:
        return image
    # Up to 256/224, the margin that image classifiers are trained to lose.
    if 1 <= min(image.width / width, image.height / height) <= 8 / 7:
        remarks[f"the central {wanted} pixels were cut out"] += 1
        left, top = (image.width - width) // 2, (image.height - height) // 2
        return image.crop((left, top, left + width, top + height))
    remarks[f"the picture was scaled to cover {wanted}, and its centre cut out"] += 1
    return ImageOps.fit(image, size, Image.Resampling.BILINEAR)


def _picture_shape(first: Path, shape: Shape, layout: Layout) -> Shape:
    """The image that makes one frame. A model may take it flattened."""
    is_vector = len(squeezed(shape)) == 1
    if not is_vector and shape.channels in _MODES:
        return shape
    match squeezed(layout.shape) if is_vector else None:
        case (height, width):
            return Shape(height, width, 1)
        case (3, height, width) | (height, width, 3):
            return Shape(height, width, 3)
        case (_,):
            width, height = _decode(first, Counter()).size
            if width * height == shape.size:
                return Shape(height, width, 1)
    raise HwgenError(
        f"the network takes {layout.shape}, which this image cannot fill; give the samples as .npy"
    )


def read_images(paths: Sequence[Path], shape: Shape, layout: Layout, *, bgr: bool) -> Array:
    with reading(paths[0]):
        picture = _picture_shape(paths[0], shape, layout)
    require_room(len(paths) * math.prod(picture))
    batch = np.empty((len(paths), *picture), np.uint8)
    remarks: Counter[str] = Counter()
    for place, path in enumerate(track(paths, "Reading images") if len(paths) > 50 else paths):
        with reading(path):
            image = _convert(_decode(path, remarks), _MODES[picture.channels], remarks)
        image = _fit(image, (picture.width, picture.height), remarks)
        pixels = np.asarray(image).reshape(picture)
        batch[place] = pixels[..., [2, 1, 0, 3][: picture[2]]] if bgr and picture[2] > 1 else pixels
    for remark, count in remarks.items():
        notice(f"In {count} of {len(paths)} images, {remark}.")
    return batch if picture == shape else to_frames(batch, shape, layout)


def read_photo(path: Path) -> "Image":
    """One upright image at its own size, in mode L or RGB."""
    with reading(path):
        image = _decode(path, Counter())
        return _convert(image, "L" if image.mode in ("1", "L", "LA") else "RGB", Counter())
