"""Average precision and ROC curve of a face detector on labelled photos."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hwgen.ir.arrays import Array, FloatArray, IntArray
from hwgen.ir.geometry import Window
from hwgen.progress import track
from hwgen.zoo.detection import candidates, overlap, pyramid, suppress
from hwgen.zoo.scorers import Scorer

HIT_OVERLAP = 0.3
# Each photo's best windows enter the ranking, so that no threshold has to suit every network.
_RANKED_SHARE = 0.02
_RANKED_AT_LEAST = 1000


@dataclass(frozen=True)
class Curve:
    """Faces found and false alarms at each threshold, from the highest down."""

    thresholds: FloatArray
    hits: IntArray
    false_alarms: IntArray
    faces: int

    @classmethod
    def of(cls, scores: FloatArray, is_hit: Array, faces: int) -> "Curve":
        """Detections of equal score enter together: no threshold can part them."""
        negated, group = np.unique(-scores, return_inverse=True)
        hits, false_alarms = (
            np.bincount(group[chosen], minlength=len(negated)).cumsum()
            for chosen in (is_hit, ~is_hit)
        )
        return cls(-negated, hits, false_alarms, faces)

    @property
    def recall(self) -> FloatArray:
        return self.hits / self.faces

    @property
    def average_precision(self) -> float:
        """The area under the precision envelope, at all points, as in PASCAL VOC since 2010."""
        precision = self.hits / (self.hits + self.false_alarms)
        envelope = np.maximum.accumulate(precision[::-1])[::-1]
        return float(envelope @ np.diff(self.recall, prepend=0))


def match(boxes: FloatArray, faces: FloatArray) -> Array:
    """Which of the boxes, taken best first, are the first to hit a face."""
    is_hit = np.zeros(len(boxes), bool)
    if len(faces):
        overlaps = np.stack([overlap(face, boxes) for face in faces], axis=1)
        for index in np.flatnonzero(overlaps.max(axis=1) >= HIT_OVERLAP):
            face = overlaps[index].argmax()
            if overlaps[index, face] >= HIT_OVERLAP:
                is_hit[index] = True
                overlaps[:, face] = 0
    return is_hit


class FaceSet:
    """Grey photos, each with rows x1, y1, x2, y2 for its faces. Pyramids are kept between runs."""

    def __init__(self, photos: Sequence[Array], faces: Sequence[FloatArray]) -> None:
        self.photos = photos
        self.faces = faces
        self._pyramids: dict[Window, list[list[Array]]] = {}

    def evaluate(self, scorer: Scorer) -> Curve:
        window = scorer.window
        if window not in self._pyramids:
            self._pyramids[window] = [pyramid(photo, window) for photo in self.photos]
        scores, hits = [np.empty(0)], [np.empty(0, bool)]
        cases = zip(self.photos, self._pyramids[window], self.faces, strict=True)
        for photo, levels, faces in track(cases, "Detecting faces", len(self.photos)):
            if not levels:
                continue
            maps = list(scorer.score(levels))
            every = np.concatenate([each.ravel() for each in maps])
            count = min(every.size, max(_RANKED_AT_LEAST, int(_RANKED_SHARE * every.size)))
            found = candidates(photo, levels, maps, window, np.partition(every, -count)[-count])
            # A saturated network can tie on any number of windows.
            boxes = suppress(found[np.argsort(-found[:, 4], kind="stable")[:count]])
            scores.append(boxes[:, 4])
            hits.append(match(boxes, faces))
        return Curve.of(np.concatenate(scores), np.concatenate(hits), sum(map(len, self.faces)))
