import dataclasses
import itertools

import numpy as np
import pytest

from hwgen.errors import HwgenError
from hwgen.ir.csd import Dyadics
from hwgen.ir.geometry import Layout, Shape, Window
from tests.ir.every_layer import dyadic_network


@pytest.mark.parametrize("axes", list(itertools.permutations(range(3))))
def test_a_layout_is_a_transposition(axes):
    frames = np.arange(48).reshape(2, 2, 3, 4)
    source = np.stack([frame.transpose(axes) for frame in frames])
    layout = Layout(source.shape[1:], (2, 3, 4), axes)
    np.testing.assert_array_equal(layout.to_source(frames), source)
    np.testing.assert_array_equal(layout.to_frames(source, Shape(2, 3, 4)), frames)


def test_a_window_stands_wherever_it_fits():
    for size, kernel, stride, dilation in itertools.product(range(1, 9), *[(1, 2, 3)] * 3):
        window = Window((kernel, 1), (stride, 1), (dilation, 1))
        places = sum(top + (kernel - 1) * dilation < size for top in range(0, size, stride))
        if places:
            assert window.over(Shape(size, 5, 2)) == (places, 5, 2)
        else:
            with pytest.raises(HwgenError, match="does not fit"):
                window.over(Shape(size, 5, 2))


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("max", {"name": "conv"}, "'conv': its name is taken"),
        ("max", {"inputs": ("sum",)}, "'max': it reads no earlier layer"),
        ("add", {"inputs": ("rescale", "conv")}, "'add': its inputs differ"),
        ("add", {"inputs": ("rescale", "rescale")}, "nothing reads .*table"),
        ("conv", {"groups": 1}, "'conv': weights of shape"),
        ("pad", {"fill": np.array([0])}, "one fill for each channel"),
        ("table", {"values": np.arange(40)}, "one value for each input"),
        ("piecewise", {"breakpoints": np.array([7, -9])}, "ascending"),
        ("piecewise", {"breakpoints": np.array([9, 7], np.uint8)}, "ascending"),
        ("gather", {"order": np.full((3, 4, 4), 96)}, "reads past its input"),
        ("rescale", {"bias": Dyadics(np.arange(3), 0)}, "do not fit an input"),
        ("rescale", {"scale": Dyadics(np.array(2**50 + 1), 14)}, "more than 62 bits"),
        ("rescale", {"scale": Dyadics(np.array(1), -49)}, "more than 62 bits"),
    ],
)
def test_a_network_checks_itself(name, change, message):
    network = dyadic_network()
    layers = [dataclasses.replace(x, **change) if x.name == name else x for x in network.layers]
    with pytest.raises(HwgenError, match=message):
        dataclasses.replace(network, layers=tuple(layers))
