"""Detection runs the golden model on wide frames of few channels, which it treats apart."""

import numpy as np
import pytest

from hwgen.golden.windows import convolve
from hwgen.ir.geometry import Window


@pytest.mark.parametrize("seed", range(40))
def test_convolution_of_wide_frames_equals_its_definition(seed):
    random = np.random.default_rng(seed)
    window = Window(*(tuple(random.integers(1, top, 2).tolist()) for top in (5, 4, 3)))
    groups, inputs, outputs = [(1, 1, 4), (1, 3, 5), (3, 1, 3)][seed % 3]
    batch = random.integers(-99, 99, (2, 11, 70, groups * inputs)).astype([int, "f4"][seed % 2])
    weights = random.integers(-9, 9, (outputs, inputs, *window.kernel))
    (height, width), (down, across), (gap, step) = window.span, window.stride, window.dilation
    expected = np.empty((2, (11 - height) // down + 1, (70 - width) // across + 1, outputs))
    for y, x, o in np.ndindex(expected.shape[1:]):
        patch = batch[:, y * down :, x * across :][:, :height:gap, :width:step]
        patch = patch[..., o : o + 1] if groups > 1 else patch
        expected[:, y, x, o] = np.einsum("nrci,irc->n", patch, weights[o])
    assert np.array_equal(convolve(batch, weights, window, groups), expected)
