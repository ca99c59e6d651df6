"""Train the Convolutional Face Finder: `python -m hwgen.zoo.training.cff --data DIR`."""

import argparse
from itertools import combinations
from pathlib import Path

import numpy as np
import onnx
import torch
from PIL import Image
from torch import Tensor, nn
from torch.nn import functional

from hwgen.zoo.chain import Chain
from hwgen.zoo.face_data import Grey, face_crops, scenes
from hwgen.zoo.training.layers import Neurons, Stage, optimiser, uniform, warp

HEIGHT, WIDTH, STRIDE = 36, 32, 4
FACES, NEGATIVES = 64, 128  # in a batch
NEGATIVES_A_ROUND = 16_000
ROUNDS_REMEMBERED = 8
# The loss sees a multiple of the last sum, which keeps it clear of the sigmoid's flat ends.
LOGIT_GAIN = 5.0


class FaceFinder(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        sources = [(index // 2,) for index in range(8)] + list(combinations(range(4), 2))
        self.first = Stage(torch.ones(4, 1), 5)
        self.second = Stage(torch.tensor([[i in read for i in range(4)] for read in sources]), 3)
        self.hidden = Neurons(14, 14, (7, 6), groups=14)
        self.output = nn.Conv2d(14, 1, 1)

    def forward(self, pixels: Tensor) -> Tensor:
        """The map of sums before the last sigmoid; positive for a face."""
        sums: Tensor = self.output(self.hidden(self.second(self.first((pixels - 128) / 128))))
        return sums

    @torch.no_grad()
    def export(self) -> onnx.ModelProto:
        assert self.output.bias is not None
        chain = Chain([1, 1, "height", "width"])
        self.first.export(chain, 1)
        self.second.export(chain, 2)
        self.hidden.export(chain, "n1")
        chain.add("Conv", "n2", self.output.weight.detach(), self.output.bias.detach())
        chain.add_scaled_tanh("n2")
        return chain.model("cff", [1, 1, "rows", "columns"])


def _relight(windows: Tensor, *, contrast: tuple[float, float], brightness: float) -> Tensor:
    """Mirror half of the windows, and vary contrast, brightness, side light and noise."""
    count = len(windows)

    def each(low: float, high: float) -> Tensor:
        return uniform(count, low, high).view(-1, 1, 1, 1)

    windows = torch.cat([windows[: count // 2].flip(3), windows[count // 2 :]])
    windows = windows * (1 + each(-0.25, 0.25) * torch.linspace(-1, 1, WIDTH))
    mean = windows.mean((2, 3), keepdim=True)
    windows = (windows - mean) * each(*contrast) + mean + each(-brightness, brightness)
    return (windows + each(0, 6) * torch.randn(HEIGHT, WIDTH)).clamp(0, 255)


def _sharp_and_soft(crops: Grey) -> Tensor:
    """Each crop and a blurred copy, as two channels."""
    sharp = torch.tensor(crops)[:, None].float()
    soft = functional.interpolate(functional.avg_pool2d(sharp, 2), scale_factor=2, mode="bilinear")
    return torch.cat([sharp, soft], 1)


def _augmented_faces(crops: Tensor, count: int) -> Tensor:
    """Random faces, off by as much as the pyramid's step and the window's stride leave them."""
    sharp, soft = torch.split(crops[torch.randint(len(crops), (count,))], 1, dim=1)
    # Small faces in photos are blurred, as the pyramid enlarges them.
    blur = uniform(count, -1, 1).clamp(min=0).view(-1, 1, 1, 1)
    faces = torch.lerp(sharp, soft, blur)
    faces = warp(faces, degrees=14, zoom=1.12, stretch=1.06, shift=2, padding="border")
    faces = faces[..., 2:-2] * uniform(count, 0.55, 1.1).view(-1, 1, 1, 1)
    return _relight(faces, contrast=(0.65, 1.5), brightness=25)


def _random_view(scene: Grey, random: np.random.Generator) -> Tensor:
    """The scene at a random scale and contrast, sometimes turned or in negative."""
    scale = 2 ** random.uniform(-2.2, 0.3)
    # PyTorch compiles a kernel for each size that it meets, so keep to a few.
    size = [64 * min(8, max(1, round(side * scale / 64))) for side in scene.shape[::-1]]
    view = np.array(Image.fromarray(scene).resize((size[0], size[1]), Image.Resampling.BILINEAR))
    view = np.rot90(view, random.choice([0, 0, 0, 1, 2, 3]))
    view = 255 - view if random.random() < 0.2 else view
    pixels = torch.from_numpy(view.copy()).float()
    return ((pixels - 128) * random.uniform(0.8, 1.6) + 128).clamp(0, 255)


@torch.no_grad()
def _mine(network: FaceFinder, photos: list[Grey], random: np.random.Generator) -> Tensor:
    """The windows of `photos` that look most like faces, and a tenth as many taken at random."""
    network.eval()
    hard, scores, easy = [], [], []
    for photo in photos * 3:
        view = _random_view(photo, random)
        windows = view.unfold(0, HEIGHT, STRIDE).unfold(1, WIDTH, STRIDE)
        score = network(view[None, None])[0, 0]
        best = score.flatten().topk(min(100, score.numel()))
        columns = score.shape[1]
        hard.append(windows[best.indices // columns, best.indices % columns].byte())
        scores.append(best.values)
        anywhere = torch.randint(score.numel(), (2,))
        easy.append(windows[anywhere // columns, anywhere % columns].byte())
    ranked = torch.cat(scores).argsort(descending=True, stable=True)
    return torch.cat([torch.cat(hard)[ranked[:NEGATIVES_A_ROUND]], *easy])[:, None]


def train(data: Path, rounds: int, steps: int, seed: int) -> FaceFinder:
    torch.manual_seed(seed)
    random = np.random.default_rng(seed)
    crops = _sharp_and_soft(face_crops(data, held_out=False))
    photos = scenes(data, held_out=False)
    network = FaceFinder()
    adam, schedule = optimiser(network, rounds * steps, rate=1e-2, decay=0.03)
    targets = torch.cat([torch.ones(FACES), torch.zeros(NEGATIVES)])
    mined: list[Tensor] = []
    for number in range(rounds):
        mined = [*mined[1 - ROUNDS_REMEMBERED :], _mine(network, photos, random)]
        pool = torch.cat(mined)
        network.train()
        total = 0.0
        for _ in range(steps):
            negatives = pool[torch.randint(len(pool), (NEGATIVES,))].float()
            negatives = _relight(negatives, contrast=(0.8, 1.2), brightness=15)
            batch = torch.cat([_augmented_faces(crops, FACES), negatives])
            logits = LOGIT_GAIN * network(batch).flatten()
            loss = functional.binary_cross_entropy_with_logits(logits, targets)
            adam.zero_grad()
            torch.autograd.backward(loss)
            adam.step()
            schedule.step()
            total += loss.item()
        print(f"round {number + 1}: loss {total / steps:.4f}", flush=True)
    network.eval()
    return network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder that holds faces/")
    parser.add_argument("-o", "--output", type=Path, default=Path("cff.onnx"))
    parser.add_argument("--rounds", type=int, default=22, help="rounds of hard negatives")
    parser.add_argument("--steps", type=int, default=2500, help="batches in a round")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    torch.set_num_threads(1)
    network = train(options.data, options.rounds, options.steps, options.seed)
    onnx.save(network.export(), options.output)


if __name__ == "__main__":
    main()
