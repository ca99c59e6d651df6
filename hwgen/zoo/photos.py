"""The bundled photos, as frames of a given size."""

import numpy as np
from PIL import Image, ImageOps

from hwgen.ir.arrays import Array
from hwgen.zoo import SAMPLES

PHOTOS = ("astronaut", "chelsea", "coffee", "rocket", "camera")


def open_photo(name: str, mode: str) -> Image.Image:
    with Image.open(SAMPLES / f"{name}.jpg") as photo:
        return photo.convert(mode)


def photo_frames(size: tuple[int, int], mode: str, count: int = len(PHOTOS)) -> Array:
    """Frames of `size` (width, height): each photo as whole as fits, then seeded parts of them."""
    photos = [open_photo(name, mode) for name in PHOTOS]
    random = np.random.default_rng(0)
    frames = []
    for index in range(count):
        photo = photos[index % len(photos)]
        if index >= len(photos):
            side = int(min(photo.size) * random.uniform(0.4, 0.9))
            left, top = (int(random.integers(extent - side)) for extent in photo.size)
            photo = photo.crop((left, top, left + side, top + side))
            photo = ImageOps.mirror(photo) if index % 2 else photo
        frames.append(np.atleast_3d(np.asarray(ImageOps.fit(photo, size, centering=(0.5, 0.2)))))
    return np.stack(frames)
