"""Simulate AlexNet's layers at full size in Verilator, each on what a real photo gives it.

The five conv layers have trained weights. The 4096 x 1000 dense layer has seeded ones, streamed.
Run from the top of the checkout: `python -m bench.alexnet --data DIR`. Exits 1 on a mismatch.
"""

from pathlib import Path

import hwgen
from bench.builds import build_and_simulate, parser_with_data, print_head

LAYERS = ("conv1", "conv2", "conv3", "conv4", "conv5", "fc8")


def check(layer: str, data: Path) -> bool:
    weights = data / "imagenet/alexnet_features.onnx" if layer.startswith("conv") else None

    def model() -> hwgen.Model:
        loaded = hwgen.load("alexnet", weights=weights, layers=layer)
        return hwgen.approximate(loaded, method="paper")

    return build_and_simulate(layer, model, {}, count=1)


def main() -> int:
    parser = parser_with_data(__doc__)
    parser.add_argument("layers", nargs="*", default=LAYERS)
    args = parser.parse_args()
    print_head()
    results = [check(layer, args.data) for layer in args.layers]
    return int(not all(results))


if __name__ == "__main__":
    raise SystemExit(main())
