import pytest

from hwgen.data import read_dataset
from hwgen.ir.geometry import Layout, Shape


@pytest.fixture
def read():
    """`read_dataset` for a channels-first network whose frames have the extents `frame`."""

    def read(data, frame, labels=None, layout=None, **options):
        shape = Shape(*frame)
        return read_dataset(data, labels, shape, layout or Layout.channels_first(shape), **options)

    return read


@pytest.fixture
def file(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
