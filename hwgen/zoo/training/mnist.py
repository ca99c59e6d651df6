"""Train the paper's MNIST network: `python -m hwgen.zoo.training.mnist --data DIR`."""

import argparse
import gzip
from pathlib import Path

import numpy as np
import onnx
import torch
from torch import Tensor, nn
from torch.nn import functional

from hwgen.zoo.chain import Chain
from hwgen.zoo.training.layers import Neurons, Stage, optimiser, warp

BATCH = 128
TRAINING_DIGITS = 55_000  # The last 5,000 of the training file are for validation.
# The loss sees a multiple of the last sums, which keeps them clear of the sigmoid's flat ends.
LOGIT_GAIN = 5.0


class Digits(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.first = Stage(torch.ones(5, 1), 5, padding=2)
        self.second = Stage(torch.ones(50, 5), 3)
        self.hidden = Neurons(50, 100, (6, 6))
        self.output = nn.Linear(100, 10)

    def forward(self, pixels: Tensor) -> Tensor:
        """The ten sums before the last sigmoid."""
        maps = self.second(self.first(pixels / 255))
        hidden = self.hidden(maps).flatten(1)
        sums: Tensor = self.output(functional.dropout(hidden, 0.1, self.training))
        return sums

    @torch.no_grad()
    def export(self) -> onnx.ModelProto:
        chain = Chain([1, 1, 28, 28])
        self.first.export(chain, 1)
        self.second.export(chain, 2)
        self.hidden.export(chain, "n1")
        chain.add("Flatten", "flatten")
        chain.add("Gemm", "n2", self.output.weight.detach(), self.output.bias.detach(), transB=1)
        chain.add_scaled_tanh("n2")
        return chain.model("mnist", [1, 10])


def _read(path: Path, header: int) -> Tensor:
    return torch.tensor(np.frombuffer(gzip.decompress(path.read_bytes()), np.uint8, offset=header))


def train(data: Path, epochs: int, seed: int) -> Digits:
    torch.manual_seed(seed)
    images = _read(data / "mnist/train-images-idx3-ubyte.gz", 16).view(-1, 1, 28, 28).float()
    labels = _read(data / "mnist/train-labels-idx1-ubyte.gz", 8).long()
    network = Digits()
    batches = TRAINING_DIGITS // BATCH
    adam, schedule = optimiser(network, epochs * batches, rate=6e-3, decay=0.05)
    for epoch in range(epochs):
        network.train()
        for batch in torch.split(torch.randperm(TRAINING_DIGITS), BATCH)[:batches]:
            digits = warp(
                images[batch], degrees=10, zoom=1.1, stretch=1.1, shift=1.5, padding="zeros"
            )
            logits = LOGIT_GAIN * network(digits)
            loss = functional.cross_entropy(logits, labels[batch], label_smoothing=0.02)
            adam.zero_grad()
            torch.autograd.backward(loss)
            adam.step()
            schedule.step()
        network.eval()
        with torch.no_grad():
            right = network(images[TRAINING_DIGITS:]).argmax(1) == labels[TRAINING_DIGITS:]
        print(f"epoch {epoch + 1}: validation accuracy {right.float().mean():.4f}", flush=True)
    return network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder that holds mnist/")
    parser.add_argument("-o", "--output", type=Path, default=Path("mnist.onnx"))
    parser.add_argument("--epochs", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    torch.set_num_threads(1)
    onnx.save(train(options.data, options.epochs, options.seed).export(), options.output)


if __name__ == "__main__":
    main()
