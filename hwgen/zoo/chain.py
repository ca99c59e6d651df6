"""Writing a chain of layers as an ONNX model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import helper, numpy_helper

TANH_GAIN = 1.7159
TANH_SLOPE = 2 / 3

Shape = Sequence[int | str]


class Chain:
    """An ONNX graph in which each node reads the one before. Tensors take their node's name."""

    def __init__(self, input_shape: Shape) -> None:
        self._input = helper.make_tensor_value_info("input", onnx.TensorProto.FLOAT, input_shape)
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []
        self._last = "input"

    def add(self, operator: str, name: str, *constants: ArrayLike, **attributes: Any) -> None:
        """Append a node whose further inputs are `constants`."""
        names = [f"{name}.{index}" for index in range(len(constants))]
        self._constants += [
            numpy_helper.from_array(np.asarray(value, np.float32), key)
            for key, value in zip(names, constants, strict=True)
        ]
        self._nodes.append(
            helper.make_node(operator, [self._last, *names], [name], name, **attributes)
        )
        self._last = name

    def add_scaled_tanh(self, layer: str) -> None:
        """Append LeCun's sigmoid, 1.7159 tanh(2x/3)."""
        self.add("Mul", f"{layer}_slope", TANH_SLOPE)
        self.add("Tanh", f"{layer}_tanh")
        self.add("Mul", f"{layer}_gain", TANH_GAIN)

    def model(self, name: str, output_shape: Shape) -> onnx.ModelProto:
        output = helper.make_tensor_value_info(self._last, onnx.TensorProto.FLOAT, output_shape)
        graph = helper.make_graph(self._nodes, name, [self._input], [output], self._constants)
        return helper.make_model(
            graph, producer_name="hwgen", ir_version=8, opset_imports=[helper.make_opsetid("", 13)]
        )
