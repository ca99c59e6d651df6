"""A node together with the values of its inputs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hwgen.errors import HwgenError
from hwgen.frontend.builder import Builder
from hwgen.frontend.graph import Node
from hwgen.frontend.reading import quoted
from hwgen.frontend.streams import Stream
from hwgen.ir.arrays import Array, FloatArray
from hwgen.ir.layer import require


@dataclass(frozen=True, eq=False)
class Constant:
    values: Array
    step: FloatArray | None = None
    """From a quantiser, in the shape of `values`: each is a whole multiple of its step."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.values.shape)


Value = Stream | Constant


@dataclass(eq=False)
class Call:
    builder: Builder
    node: Node
    inputs: Sequence[Value | None]
    opset: int

    stand_ins: Sequence[Node] | None = None
    """Set by an operator that onnxruntime cannot run as it is: equal nodes that it can."""

    @property
    def batch(self) -> int:
        return self.builder.batch

    def attribute(self, name: str, default: Any = None) -> Any:
        return self.node.attributes.get(name, default)

    def has(self, place: int) -> bool:
        return place < len(self.inputs) and self.inputs[place] is not None

    def value(self, place: int) -> Value:
        value = self.inputs[place] if self.has(place) else None
        if value is None:
            raise HwgenError(f"its input {place + 1} is missing; export the model again")
        return value

    def stream(self, place: int = 0) -> Stream:
        value = self.value(place)
        if not isinstance(value, Stream):
            raise HwgenError(f"its input {place + 1} must be the data, and the others constants")
        return value

    def constant(self, place: int) -> Constant:
        value = self.value(place)
        if not isinstance(value, Constant):
            raise HwgenError(
                f"{quoted(self.node.inputs[place])} depends on the model's input, "
                "and must be a constant"
            )
        return value

    def numbers(self, place: int, default: float | None = None) -> FloatArray:
        """A constant input that has to be finite."""
        if default is not None and not self.has(place):
            return np.array(default)
        values = self.constant(place).values
        name = quoted(self.node.inputs[place])
        require(values.size, f"{name} is empty; export the model again")
        values = values if values.dtype == np.float32 else values.astype(np.float64)
        require(
            np.isfinite(values).all(),
            f"{name} holds NaN or infinite values; export a checkpoint from before they arose",
        )
        return values

    def setting(self, name: str, place: int, default: Any = None) -> Any:
        """What older opsets keep in an attribute and newer ones in an input, as Python numbers."""
        if self.has(place):
            return self.constant(place).values.tolist()
        return self.attribute(name, default)

    def axis(self, axis: int, rank: int) -> int:
        """An axis that the node works along, counted from the front."""
        require(-rank <= axis < rank, f"its input has no axis {axis}")
        require(axis % rank or self.batch == 1, "it mixes the samples of a batch")
        return axis % rank


Operator = Callable[[Call], Value | Sequence[Value]]
