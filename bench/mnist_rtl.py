"""Simulate the zoo's MNIST network on 1,000 test digits in Verilator.

Run from the top of the checkout: `python -m bench.mnist_rtl --data DIR`. Exits 1 on a mismatch.
"""

import hwgen
from bench.builds import build_and_simulate, parser_with_data, print_head


def main() -> int:
    parser = parser_with_data(__doc__)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--device", default="up5k")
    args = parser.parse_args()
    print_head()
    exact = build_and_simulate(
        "mnist",
        lambda: hwgen.load("mnist"),
        {"device": args.device},
        data=args.data / "mnist/t10k-images-idx3-ubyte.gz",
        count=args.count,
    )
    return int(not exact)


if __name__ == "__main__":
    raise SystemExit(main())
