"""The face data sets: their files, and their split into training, validation and test."""

from collections import defaultdict
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from hwgen.zoo.precision import FaceSet

Grey = NDArray[np.uint8]

_CELL = 56  # pixels that a validation photo has for one head


def read_grey(path: Path) -> Grey:
    with Image.open(path) as image:
        return np.asarray(image.convert("L"))


def face_crops(data: Path, *, held_out: bool) -> Grey:
    """Caltech's 36x36 heads. A tenth is held out, in runs, as neighbours may show one person."""
    crops: Grey = np.load(data / "faces/caltech_crops_36x36.npz")["images"]
    return np.asarray(crops[(np.arange(len(crops)) // 50 % 10 == 9) == held_out])


def scenes(data: Path, *, held_out: bool) -> list[Grey]:
    """Photos taken to show no face. An eighth is held out."""
    paths = sorted((data / "faces/nonface_scenes").rglob("*.jpg"))
    return [read_grey(path) for index, path in enumerate(paths) if (index % 8 == 7) == held_out]


def cmu_mit(data: Path) -> FaceSet:
    """The test set: 130 photos with 511 faces. It is for final figures only."""
    folder = data / "faces/cmu_mit"
    faces = defaultdict(list)
    for line in (folder / "ground_truth_bboxes.txt").read_text().splitlines():
        name, *edges = line.split()
        faces[name].append([float(edge) for edge in edges])
    paths = sorted((folder / "images").glob("*.jpg"))
    boxes = [np.reshape(faces[path.name], (-1, 4)) for path in paths]
    return FaceSet([read_grey(path) for path in paths], boxes)


def _paste(photo: Image.Image, crop: Grey, cell: tuple[int, int], seed: int) -> list[int]:
    """Put a head somewhere in the cell, at a random size, tilt and exposure. Returns its box."""
    random = np.random.default_rng(seed)
    side = int(random.integers(30, _CELL - 8))
    left, top = (edge + int(random.integers(_CELL - side)) for edge in cell)
    light = (crop - crop.mean()) * random.uniform(0.5, 1.1) + crop.mean() * random.uniform(0.5, 1)
    head = Image.fromarray(np.clip(light, 0, 255).astype(np.uint8)).convert("LA")
    head = head.resize((side, side)).rotate(random.uniform(-15, 15), Image.Resampling.BICUBIC)
    photo.paste(head.getchannel("L"), (left, top), head.getchannel("A"))
    return [left, top, left + side, top + side]


def validation(data: Path) -> FaceSet:
    """The set for choosing settings: the held-out heads, pasted into the held-out scenes."""
    heads = enumerate(face_crops(data, held_out=True))
    photos, faces = [], []
    for scene in scenes(data, held_out=True):
        photo = Image.fromarray(scene).resize((7 * _CELL, 6 * _CELL))
        cells = [(x * _CELL, y * _CELL) for y, x in np.ndindex(6, 7) if (x + y) % 2][:19]
        pairs = zip(cells, heads, strict=False)
        boxes = [_paste(photo, crop, cell, seed) for cell, (seed, crop) in pairs]
        photos.append(np.asarray(photo))
        faces.append(np.reshape(boxes, (-1, 4)).astype(float))
    return FaceSet(photos, faces)
