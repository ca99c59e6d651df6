"""The paper's layers in PyTorch, each able to write itself into an ONNX chain.

Batch normalisation speeds up training and leaves no trace: it becomes the coefficients and biases
that the paper's layers have anyway.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from hwgen.zoo.chain import TANH_GAIN, TANH_SLOPE, Chain


def scaled_tanh(x: Tensor) -> Tensor:
    # The logistic function is several times faster than tanh in PyTorch's CPU kernels.
    return torch.sigmoid(x * (2 * TANH_SLOPE)) * (2 * TANH_GAIN) - TANH_GAIN


def _statistics(norm: nn.BatchNorm1d | nn.BatchNorm2d) -> tuple[Tensor, Tensor]:
    """The mean that `norm` subtracts and the gain that it then applies."""
    assert norm.running_mean is not None and norm.running_var is not None
    return norm.running_mean, norm.weight / torch.sqrt(norm.running_var + norm.eps)


class Stage(nn.Module):
    """A convolution, then subsampling: 2x2 average, coefficient, bias and sigmoid."""

    connections: Tensor

    def __init__(self, connections: Tensor, size: int, padding: int = 0) -> None:
        """`connections[o, i]` is 1 where output map o reads input map i."""
        super().__init__()
        self.register_buffer("connections", connections[:, :, None, None].float())
        fan_in = self.connections.sum(1, keepdim=True) * size * size
        self.weight = nn.Parameter(torch.randn(*connections.shape, size, size) / fan_in.sqrt())
        self.norm = nn.BatchNorm2d(len(connections))
        self.padding = padding

    def forward(self, x: Tensor) -> Tensor:
        # Averaging the kernel in place of the maps gives the same sums for less work.
        kernel = functional.pad(self.weight * self.connections, (1, 1, 1, 1))
        kernel = functional.avg_pool2d(kernel, 2, stride=1)
        return scaled_tanh(self.norm(functional.conv2d(x, kernel, None, 2, self.padding)))

    def export(self, chain: Chain, number: int) -> None:
        mean, gain = _statistics(self.norm)
        weight = torch.where(self.connections > 0, self.weight, 0.0)
        # Share the gain so that the largest coefficient is 1, whatever weight decay has done.
        shared = gain.abs().max()
        chain.add("Conv", f"c{number}", weight * shared, -mean * shared, pads=[self.padding] * 4)
        chain.add("AveragePool", f"s{number}", kernel_shape=[2, 2], strides=[2, 2])
        chain.add("Mul", f"s{number}_coefficient", (gain / shared).view(1, -1, 1, 1))
        chain.add("Add", f"s{number}_bias", self.norm.bias.detach().view(1, -1, 1, 1))
        chain.add_scaled_tanh(f"s{number}")


class Neurons(nn.Module):
    """Neurons that each read a window of one or of all maps, with the sigmoid."""

    def __init__(self, maps: int, count: int, window: tuple[int, int], groups: int = 1) -> None:
        super().__init__()
        self.conv = nn.Conv2d(maps, count, window, groups=groups, bias=False)
        self.norm = nn.BatchNorm2d(count)

    def forward(self, x: Tensor) -> Tensor:
        weight = self.conv.weight
        if x.shape[2:] != weight.shape[2:]:
            sums = self.conv(x)
        # On a single window, plain products are much faster than a convolution.
        elif self.conv.groups == 1:
            sums = functional.linear(x.flatten(1), weight.flatten(1))[:, :, None, None]
        else:
            sums = (x * weight[:, 0]).sum((2, 3), keepdim=True)
        return scaled_tanh(self.norm(sums))

    def export(self, chain: Chain, name: str) -> None:
        mean, gain = _statistics(self.norm)
        weight = self.conv.weight * gain.view(-1, 1, 1, 1)
        chain.add("Conv", name, weight, self.norm.bias - mean * gain, group=self.conv.groups)
        chain.add_scaled_tanh(name)


def optimiser(
    network: nn.Module, steps: int, rate: float, decay: float
) -> tuple[torch.optim.Optimizer, torch.optim.lr_scheduler.LRScheduler]:
    """AdamW, with `decay` on the kernels alone, and its one-cycle schedule."""
    groups = [
        {"params": [p for p in network.parameters() if p.ndim > 1], "weight_decay": decay},
        {"params": [p for p in network.parameters() if p.ndim == 1], "weight_decay": 0.0},
    ]
    adam = torch.optim.AdamW(groups, fused=True)
    return adam, torch.optim.lr_scheduler.OneCycleLR(adam, rate, steps, pct_start=0.1)


def uniform(count: int, low: float, high: float) -> Tensor:
    return torch.empty(count).uniform_(low, high)


def warp(
    images: Tensor, *, degrees: float, zoom: float, stretch: float, shift: float, padding: str
) -> Tensor:
    """Rotate, zoom, stretch and shift (in pixels) each square image at random within the limits."""
    count, _, size, _ = images.shape
    angle = torch.deg2rad(uniform(count, -degrees, degrees))
    scale_y = zoom ** uniform(count, -1, 1)
    scale_x = scale_y * stretch ** uniform(count, -1, 1)
    shift_x, shift_y = (uniform(count, -shift, shift) * 2 / size for _ in range(2))
    cos, sin = angle.cos(), angle.sin()
    rows = [scale_x * cos, -scale_y * sin, shift_x, scale_x * sin, scale_y * cos, shift_y]
    axis = (torch.arange(size) * 2 + 1) / size - 1
    y, x = torch.meshgrid(axis, axis, indexing="ij")
    points = torch.stack([x, y, torch.ones_like(x)]).flatten(1)
    grid = (torch.stack(rows, 1).view(-1, 3) @ points).view(count, 2, size, size)
    return functional.grid_sample(
        images, grid.permute(0, 2, 3, 1), padding_mode=padding, align_corners=False
    )
