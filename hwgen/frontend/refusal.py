"""One message for all the nodes that cannot be imported."""

import shlex
from collections.abc import Sequence

from hwgen.frontend.graph import Node

_LISTED = 100
_NORMALISATION = "it divides by a statistic of the data; retrain with BatchNormalization instead"
_ADVICE = {
    ("LRN",): "it divides by a statistic of the data; remove it and fine-tune, as most AlexNets do",
    ("InstanceNormalization", "LayerNormalization", "GroupNormalization"): _NORMALISATION,
    ("LpNormalization", "RMSNormalization", "MeanVarianceNormalization"): _NORMALISATION,
    ("Softmax", "LogSoftmax"): "only a softmax that ends the model can be left out",
    ("LSTM", "GRU", "RNN", "Loop", "Scan"): "recurrence is not supported; use 1-D convolutions",
    ("ConvTranspose",): "use a nearest-neighbour Resize and a Conv instead",
    ("NonMaxSuppression", "TopK", "NonZero"): "do this step in software, on the core's output",
    ("DynamicQuantizeLinear", "ConvInteger", "MatMulInteger"): (
        "its scale depends on the data; quantise the model statically, or use the float model"
    ),
    ("com.microsoft.FusedConv", "com.microsoft.FusedGemm", "com.microsoft.nchwc.Conv"): (
        "use the model as it was before onnxruntime optimised it"
    ),
    ("qonnx.MultiThreshold",): "use the QONNX model as it was before FINN converted it",
}


def unsupported(node: Node) -> str:
    advice = (text for operators, text in _ADVICE.items() if node.operator in operators)
    return next(advice, "this operator is not supported; replace it")


def refusal(problems: Sequence[tuple[Node, str]], last_good: Node | None) -> str:
    """`last_good` makes the input of the first refused node."""
    lines = [f"{node}: {problem}" for node, problem in problems[:_LISTED]]
    if len(problems) > _LISTED:
        lines.append(f"and {len(problems) - _LISTED} more")
    if len(problems) == 1:
        message = f"cannot import {lines[0]}"
    else:
        message = "\n  ".join([f"cannot import {len(problems)} nodes:", *lines])
    if last_good is None:
        return message
    tensor = last_good.outputs[0]
    is_typable = tensor.isprintable() and len(tensor) <= 60 and not tensor.startswith("-")
    name = shlex.quote(tensor) if is_typable else last_good.label
    return f"{message}\nOr build the part before that with --until {name}"
