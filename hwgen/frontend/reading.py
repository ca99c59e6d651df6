"""An ONNX file and the tensors in and beside it. Nothing in the file is trusted."""

import math
from pathlib import Path

import numpy as np
import onnx
from google.protobuf.message import DecodeError
from onnx import TensorProto, helper, numpy_helper

from hwgen.errors import HwgenError
from hwgen.frontend import limits
from hwgen.frontend.wire import check_fields
from hwgen.ir.arrays import Array

FLOAT_TYPES = (TensorProto.FLOAT, TensorProto.FLOAT16, TensorProto.BFLOAT16, TensorProto.DOUBLE)
"""All of these are read as float32."""

_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive, such as a PyTorch or Keras checkpoint; export it to ONNX",
    b"\x89HDF": "a Keras HDF5 file; convert it with tf2onnx",
    b"\x80": "a pickle, which is never opened; export the model with torch.onnx.export",
    b"\x1f\x8b": "compressed with gzip; unpack it",
    b"version https://git-lfs": "a Git LFS pointer; fetch the model with `git lfs pull`",
}


def text(value: str | bytes) -> str:
    """Protobuf hands over bytes for a string that is not UTF-8."""
    return value if isinstance(value, str) else value.decode(errors="backslashreplace")


def quoted(name: str) -> str:
    """A name from a model, made short and harmless for a terminal."""
    return repr(name if len(name) <= 80 else f"{name[:50]}...{name[-27:]}")


def read_model(path: Path) -> onnx.ModelProto:
    try:
        if not path.is_file():
            raise HwgenError(f"{path} is not a file; give the path of an .onnx model")
        limits.FILE.check(path.stat().st_size)
        content = path.read_bytes()
    except OSError as error:
        raise HwgenError(f"cannot read {path}: {error.strerror}") from None
    model = onnx.ModelProto()
    # A shorter file cannot pass the limit, as a field takes two bytes or more.
    if len(content) > 2 * limits.FIELDS.most:
        check_fields(content, model.DESCRIPTOR)
    try:
        model.ParseFromString(content)
        if model.graph.output and model.opset_import:
            return model
    except (DecodeError, UnicodeDecodeError):
        pass
    if content[4:8] == b"TFL3":
        raise HwgenError(f"{path} is a TensorFlow Lite model; convert it with tf2onnx")
    for magic, description in _OTHER_FORMATS.items():
        if content.startswith(magic):
            raise HwgenError(f"{path} is not an ONNX model but {description}")
    raise HwgenError(f"{path} is not an ONNX model, or is cut short; export or copy it again")


class TensorReader:
    """Turns a model's tensors into arrays. External data must lie inside `folder`."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._budget = limits.Budget(limits.WEIGHTS)

    def reserve(self, tensor: TensorProto) -> None:
        """Count a tensor against the limit on weights, going by its declared shape."""
        if min(tensor.dims, default=0) < 0:
            raise HwgenError(f"tensor {_name(tensor)} has a negative size; export the model again")
        self._budget.spend(math.prod(tensor.dims))

    def read(self, tensor: TensorProto) -> Array:
        try:
            if tensor.data_location == TensorProto.EXTERNAL:
                content = self._external(tensor)
                tensor = TensorProto(dims=tensor.dims, data_type=tensor.data_type, raw_data=content)
            values = numpy_helper.to_array(tensor)
        except (ValueError, TypeError, KeyError, IndexError, OSError, RuntimeError) as error:
            raise HwgenError(
                f"tensor {_name(tensor)} is damaged ({error}); export the model again"
            ) from None
        if tensor.data_type in FLOAT_TYPES:
            with np.errstate(all="ignore"):
                return values.astype(np.float32, copy=False)
        return values

    def _external(self, tensor: TensorProto) -> bytes:
        fields = {entry.key: text(entry.value) for entry in tensor.external_data}
        location = fields.get("location", "")
        where = f"tensor {_name(tensor)} keeps its data in {quoted(location)}"
        if self._folder is None:
            raise HwgenError(f"{where}; pass the model's path, or load its external data first")
        path = (self._folder / location).resolve()
        if Path(location).is_absolute() or not path.is_relative_to(self._folder.resolve()):
            raise HwgenError(
                f"{where}, which is absolute or leads out of the model's folder; "
                "put a copy of the data, not a link, beside the model"
            )
        if not path.is_file():
            raise HwgenError(f"{where}, which is missing; copy that file beside the model")
        offset = int(fields.get("offset", 0))
        available = path.stat().st_size - offset
        most = math.prod(tensor.dims) * helper.tensor_dtype_to_np_dtype(tensor.data_type).itemsize
        length = int(fields.get("length", 0)) or min(most, available)
        if offset < 0 or not 0 <= length <= min(most, available):
            raise HwgenError(f"{where}, which is cut short or is another model's; copy it again")
        with path.open("rb") as file:
            file.seek(offset)
            return file.read(length)


def _name(tensor: TensorProto) -> str:
    return quoted(text(tensor.name))
