"""Build twelve models from other people's exporters, and simulate each in Verilator.

Run from the top of the checkout: `python -m bench.models --data DIR`. Exits 1 unless all are exact.
"""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import hwgen
from bench.builds import build_and_simulate, parser_with_data, print_head

_DIGITS = "mnist/t10k-images-idx3-ubyte.gz"
_CLOTHES = "fashion-mnist/t10k-images-idx3-ubyte.gz"
_PHOTOS = "cifar10/test_first100_lossless.npz"

# Each model's samples, and its options for loading. One without samples gets seeded noise.
MODELS: dict[str, tuple[str | None, dict[str, Any]]] = {
    "jet_tagger_hls4ml_keras": (None, {}),
    "mnist8_cntk": (_DIGITS, {"std": 255}),
    "mnist_tiny_pytorch": (_DIGITS, {"mean": 33.3285, "std": 78.5655}),
    "mnist_cnn_bn_pytorch": (_DIGITS, {"mean": 33.3285, "std": 78.5655}),
    "mnist_cnn_keras2onnx": (_DIGITS, {"std": 255}),
    "mnist_mlp_tanh_matlab": (_DIGITS, {}),
    "mnist_tfc_2w2a_brevitas": (_DIGITS, {"std": 255}),
    "fashion_mlp_pytorch_opset20": (_CLOTHES, {"mean": 127.5, "std": 127.5}),
    "cifar10_cnn_pytorch": (_PHOTOS, {"mean": 127.5, "std": 127.5}),
    "cifar10_resnet8_mlperf": (_PHOTOS, {}),
    "kws_dscnn_mlperf": (None, {}),
    "mtcnn_pnet_keras2onnx": (_PHOTOS, {"mean": 127.5, "std": 128, "input_size": (32, 32)}),
}


def check(name: str, data: Path, count: int) -> bool:
    file, options = MODELS[name]
    model = hwgen.load(data / "models" / f"{name}.onnx", **options)
    noise = np.random.default_rng(0).standard_normal((256, *model.input_shape), np.float32)
    samples = data / file if file else noise
    approximated = partial(hwgen.approximate, model, calibrate=samples)
    return build_and_simulate(name, approximated, {}, data=samples, count=count)


def main() -> int:
    parser = parser_with_data(__doc__)
    parser.add_argument("names", nargs="*", default=list(MODELS))
    parser.add_argument("--count", type=int, default=4, help="frames for each model")
    args = parser.parse_args()
    print_head()
    results = [check(name, args.data, args.count) for name in args.names]
    return int(not all(results))


if __name__ == "__main__":
    raise SystemExit(main())
