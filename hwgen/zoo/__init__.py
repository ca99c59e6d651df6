"""The models that ship with hwgen, their sample data, and face detection."""

from pathlib import Path
from typing import TYPE_CHECKING

from hwgen.errors import HwgenError

if TYPE_CHECKING:
    from hwgen.zoo.entries import ZooEntry

NAMES = ("cff", "mnist", "alexnet")
MODELS = Path(__file__).parent / "models"
SAMPLES = Path(__file__).parent / "samples"


def entry(name: str) -> "ZooEntry":
    if name not in NAMES:
        raise HwgenError(f"the zoo has no model {name!r}; choose from {', '.join(NAMES)}")
    from hwgen.zoo.entries import ENTRIES

    return ENTRIES[name]


def demo_photo() -> Path:
    """A public-domain photo with one face."""
    return SAMPLES / "astronaut.jpg"
