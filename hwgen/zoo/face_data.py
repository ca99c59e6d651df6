"""The face data sets: their files, and the split into training and validation."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

Grey = NDArray[np.uint8]


def read_grey(path: Path) -> Grey:
    with Image.open(path) as image:
        return np.asarray(image.convert("L"))


def face_crops(data: Path, *, held_out: bool) -> Grey:
    """Caltech's 36x36 heads. A tenth is held out, in runs, as neighbours may show one person."""
    crops: Grey = np.load(data / "faces/caltech_crops_36x36.npz")["images"]
    return crops[(np.arange(len(crops)) // 50 % 10 == 9) == held_out]


def scenes(data: Path, *, held_out: bool) -> list[Grey]:
    """Photos taken to show no face. An eighth is held out."""
    paths = sorted((data / "faces/nonface_scenes").rglob("*.jpg"))
    return [read_grey(path) for index, path in enumerate(paths) if (index % 8 == 7) == held_out]
