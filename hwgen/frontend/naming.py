"""Short, unique layer names from whatever an exporter called its nodes."""

import re
from collections import Counter
from collections.abc import Sequence

from hwgen.ir.layer import INPUT

_LONGEST = 40
# TensorFlow wraps every name in the model's own scope.
_WRAPPER = re.compile(r"StatefulPartitionedCall|(model|sequential|functional)(_\d+)*")
_TENSORFLOW_OPERATIONS = {"Conv": ("Conv2D", "depthwise"), "MatMul": ("MatMul",), "Add": ("add",)}
_WEIGHTED = ("Conv", "Gemm", "MatMul")


def short_name(name: str, operator: str) -> str:
    """`/layer1/layer1.0/conv1/Conv` becomes `layer1.0.conv1`. Empty if nothing readable is left."""
    # TensorFlow Lite joins the names of all the operations that it fused.
    fused = name[:2000].split(";")
    hints = _TENSORFLOW_OPERATIONS.get(operator, ())
    name = next(
        (part for part in fused[::-1] if part.rpartition("/")[2].startswith(hints)), fused[0]
    )
    scopes = [scope for scope in name.split("/") if scope]
    while len(scopes) > 1 and _WRAPPER.fullmatch(scopes[0]):
        del scopes[0]
    if len(scopes) > 1:
        del scopes[-1]
    following = [*scopes[1:], ""]
    kept = [s for s, after in zip(scopes, following, strict=False) if not after.startswith(s + ".")]
    name = re.sub(r"[^A-Za-z0-9.]+", "_", ".".join(kept).removeprefix("node_"))
    name = re.sub(r"\.+", ".", name)[-_LONGEST:].strip("._")
    return name if re.search("[A-Za-z]", name) else ""


class Names:
    """Hands out names that differ even where case and punctuation are ignored."""

    def __init__(self, *reserved: str) -> None:
        self._counts = dict.fromkeys(map(self._key, reserved), 1)

    @staticmethod
    def _key(name: str) -> str:
        return name.lower().replace(".", "_")

    def claim(self, wanted: str, kind: str) -> str:
        """`wanted`, with the kind of its layer and then a number added as far as needed."""
        if self._key(wanted) in self._counts:
            wanted = f"{wanted}_{kind}"
        name = wanted
        while self._key(name) in self._counts:
            self._counts[self._key(wanted)] += 1
            name = f"{wanted}_{self._counts[self._key(wanted)]}"
        self._counts[self._key(name)] = 1
        return name


def node_labels(nodes: Sequence[tuple[str, str]]) -> list[str]:
    """A unique label for each pair of name and operator. Nodes with weights choose first."""
    counts, wishes = Counter[str](), []
    for name, operator in nodes:
        kind = short_name(operator.rpartition(".")[2], "").lower() or "node"
        counts[kind] += 1
        wishes.append((short_name(name, operator) or f"{kind}{counts[kind]}", kind))
    names, labels = Names(INPUT), [""] * len(nodes)
    for place in sorted(range(len(nodes)), key=lambda place: nodes[place][1] not in _WEIGHTED):
        if nodes[place][1] != "Constant":
            labels[place] = names.claim(*wishes[place])
    return labels
