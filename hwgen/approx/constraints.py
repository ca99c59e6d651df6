"""Properties that a user can demand of each approximated kernel."""

from dataclasses import dataclass

import numpy as np

from hwgen.errors import HwgenError
from hwgen.ir.arrays import IntArray

_FLIPS = {"left-right": (1,), "up-down": (0,), "point": (0, 1)}
SYMMETRIES = (*_FLIPS, "transpose")


@dataclass(frozen=True)
class Constraints:
    """Conditions on a kernel's matrix T. It is false when there are none."""

    keep_sum: bool = False
    """The scaled entries add up to what the exact ones do."""
    nonzero: int | None = None
    """The most entries that are not zero."""
    digits: int | None = None
    """The most CSD digits in all entries together."""
    symmetries: tuple[str, ...] = ()
    """Any of `SYMMETRIES`."""

    def __post_init__(self) -> None:
        for name, cap in (("nonzero", self.nonzero), ("digits", self.digits)):
            if cap is not None and cap < 1:
                raise HwgenError(f"the constraint {name}={cap} leaves no weight; give 1 or more")
        for symmetry in self.symmetries:
            if symmetry not in SYMMETRIES:
                raise HwgenError(f"unknown symmetry {symmetry!r}; choose {', '.join(SYMMETRIES)}")

    @classmethod
    def parse(cls, text: str | None) -> "Constraints":
        """From a list such as `sum,nonzero=4,digits=9,symmetric=up-down`."""
        keep_sum, caps, symmetries = False, {}, []
        for item in filter(None, (text or "").replace(" ", "").split(",")):
            name, _, value = item.partition("=")
            if item == "sum":
                keep_sum = True
            elif name in ("nonzero", "digits") and value.isdecimal() and len(value) < 10:
                caps[name] = int(value)
            elif name == "symmetric":
                symmetries.append(value or SYMMETRIES[0])
            else:
                raise HwgenError(
                    f"unknown constraint {item!r}; choose among sum, nonzero=N, digits=N and "
                    f"symmetric[={'|'.join(SYMMETRIES)}]"
                )
        return cls(keep_sum, caps.get("nonzero"), caps.get("digits"), tuple(symmetries))

    def __bool__(self) -> bool:
        return bool(str(self))

    def __str__(self) -> str:
        caps = {"nonzero": self.nonzero, "digits": self.digits}
        return ",".join(
            ["sum"] * self.keep_sum
            + [f"{name}={cap}" for name, cap in caps.items() if cap is not None]
            + [f"symmetric={symmetry}" for symmetry in self.symmetries]
        )

    def orbits(self, shape: tuple[int, ...]) -> IntArray:
        """For each entry of a flattened matrix, a number shared with those that it must equal."""
        if "transpose" in self.symmetries and shape[0] != shape[1]:
            raise HwgenError(
                f"a kernel of {shape[0]}x{shape[1]} cannot equal its transpose; "
                "choose another symmetry"
            )
        first = np.arange(shape[0] * shape[1]).reshape(shape)
        # A square's symmetries are each at most four mirrorings away.
        for symmetry in self.symmetries * 4:
            mirrored = first.T if symmetry == "transpose" else np.flip(first, _FLIPS[symmetry])
            first = np.minimum(first, mirrored)
        return np.unique(first.ravel(), return_inverse=True)[1]
