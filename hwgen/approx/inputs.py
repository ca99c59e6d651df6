"""The input's format, and the samples that are taken through the network while it is made."""

import math

import numpy as np

from hwgen.approx.numbers import exponent, faintest
from hwgen.errors import HwgenError
from hwgen.ir import floating
from hwgen.ir.arrays import Array, FloatArray
from hwgen.ir.formats import Format
from hwgen.ir.geometry import Shape
from hwgen.ir.layer import INPUT, Gather
from hwgen.ir.network import FloatNetwork
from hwgen.progress import notice

PIXELS = Format.of_bits(8, signed=False)

_FEW_SAMPLES, _MAX_SAMPLES = 8, 8192
# All samples of a tensor are held at once, and the largest has at most this many values.
_MAX_VALUES = 1 << 27
_PROBES, _PROBE_VALUES = 256, 1 << 22
_MAX_INPUT_BITS = 24
# The rounding noise that a float input may get, as a share of its deviation.
_INPUT_NOISE = 0.01
# A normalisation aims at a deviation near 1, and one that leads beyond these is in other units.
_FAINT, _LOUD = 0.025, 40
_OUTLIER = 32


def is_image(shape: Shape) -> bool:
    short, long = sorted(shape[:2])
    return shape.channels in (1, 3, 4) and short >= 4 and long <= 4 * short


def _normalisation(network: FloatNetwork) -> floating.Affine | None:
    first = network.layers[0] if network.layers else None
    return first if isinstance(first, floating.Affine) and first.scale.all() else None


def _largest_tensor(network: FloatNetwork, frame: Shape) -> int:
    """Its values for one input of shape `frame`, which need not be the network's own."""
    shapes = {INPUT: frame}
    try:
        for layer in network.layers:
            shapes[layer.name] = layer.output_shape([shapes[name] for name in layer.inputs])
    except HwgenError:
        shapes = {}
    is_fixed = any(isinstance(layer, Gather) for layer in network.layers)
    wanted = network.input_shape
    if not shapes or frame.channels != wanted.channels or (is_fixed and frame != wanted):
        raise HwgenError(
            f"the calibration samples are {frame}, and the model takes {network.input_shape} "
            "(height x width x channels)"
        )
    return max(shape.size for shape in shapes.values())


def spread(samples: Array, count: int) -> Array:
    """At most `count` samples, taken evenly."""
    if len(samples) <= count:
        return samples
    return np.asarray(samples[np.linspace(0, len(samples) - 1, count).round().astype(int)])


def calibration_samples(network: FloatNetwork, samples: Array) -> Array:
    """As many of `samples` as are worth their memory, once they are known to fit."""
    if samples.ndim != 4 or not samples.size or samples.dtype.kind not in "buif":
        raise HwgenError(
            f"calibration data must be numbers, samples x {network.input_shape}, with at least "
            f"one sample; it has shape {samples.shape}"
        )
    if not (math.isfinite(samples.min()) and math.isfinite(samples.max())):
        raise HwgenError("the calibration data holds NaN or infinite values; remove those samples")
    largest = _largest_tensor(network, Shape(*samples.shape[1:]))
    if len(samples) < _FEW_SAMPLES:
        notice(f"{len(samples)} calibration samples show little; a few hundred are usual")
    return spread(samples, max(1, min(_MAX_SAMPLES, _MAX_VALUES // largest)))


def check_scale(network: FloatNetwork, samples: Array) -> None:
    """Catch samples that cannot be what the model was trained on, which would pass unnoticed."""
    values = spread(samples, max(2, _PROBE_VALUES // samples[0].size))
    first = _normalisation(network)
    scale, bias = (first.scale, first.bias) if first else (1.0, 0.0)
    with np.errstate(all="ignore"):
        ends = np.array([samples.min(axis=0), samples.max(axis=0)]) * scale + bias
        ends = ends.astype(np.float32)
    if samples.size > samples.shape[-1] and np.all(ends == ends[0, 0, 0]):
        raise HwgenError(
            "the inputs are all one constant to the model, and show no ranges; "
            "check --mean and --std, and give --calibrate real samples"
        )
    seen = values * scale + bias
    peaks = abs(seen).max(axis=(1, 2, 3))
    if 0 < _OUTLIER * (usual := np.quantile(peaks, 0.95)) < peaks.max():
        notice(
            f"a calibration sample is {peaks.max() / usual:.0f} times as large as most; it sets "
            "the ranges, at the others' cost, so remove it unless such inputs matter"
        )
    if first is None:
        return
    deviation = seen.std(axis=(0, 1, 2)).max()
    shrinks, grows = abs(first.scale).max() < 1, abs(first.scale).min() > 1
    if (shrinks and deviation < _FAINT) or (grows and deviation > _LOUD):
        notice(
            f"inputs from {values.min():g} to {values.max():g} are normalised to {seen.min():.3g} "
            f"to {seen.max():.3g}, which few models take; --mean and --std are in the raw data's "
            "units, as 127.5 for bytes where a training script has 0.5"
        )


def calibrated_format(data: Array, samples: Array, bits: int) -> Format:
    """Whole bytes for whole numbers; else the fewest bits, from `bits`, that add little noise."""
    low, high = float(data.min()), float(data.max())
    signed = low < 0
    if data.dtype.kind != "f" or np.all(samples == np.rint(samples)):
        for width in range(8, _MAX_INPUT_BITS + 1, 8):
            whole = Format.of_bits(width, signed=signed)
            if whole.low <= low and high <= whole.high:
                return whole
    # Unseen inputs may go a little beyond the samples, unless those were scaled to end at 1.
    largest = max(-low, high)
    power = exponent(largest if largest == 1 else 1.125 * largest)
    deviations = samples.std(axis=(0, 1, 2), dtype=np.float64)
    varying = deviations[deviations > 0]
    faint = faintest(varying) if len(varying) else 2.0**power
    needed = power + signed - exponent(faint * _INPUT_NOISE * math.sqrt(12)) + 1
    width = min(max(bits, needed), _MAX_INPUT_BITS)
    if needed > width + 2:
        notice(
            f"the input reaches {largest:g} and has a channel that varies by {faint:g}, which "
            f"{width} bits show poorly; scale and centre the channels before the core"
        )
    return Format.of_bits(width, width - signed - power, signed=signed)


def _textures(shape: Shape, count: int, random: np.random.Generator) -> FloatArray:
    """Frames of unit deviation, from white noise to broad blobs, and from grey to colourful."""
    noise = random.standard_normal((count, *shape))
    noise += random.uniform(0, 3, (count, 1, 1, 1)) * noise[..., :1] * is_image(shape)
    down, across = np.fft.fftfreq(shape.height)[:, None], np.fft.rfftfreq(shape.width)
    frequency = np.hypot(down, across)[..., None] + 1 / max(shape[:2])
    spectrum = (
        np.fft.rfft2(noise, axes=(1, 2))
        / frequency ** np.linspace(0, 2.5, count)[:, None, None, None]
    )
    frames = np.fft.irfft2(spectrum, shape[:2], axes=(1, 2))
    return np.asarray(frames / np.sqrt(np.mean(frames**2, axis=(1, 2, 3), keepdims=True)))


def assumed_input(network: FloatNetwork) -> tuple[Format, FloatArray]:
    """With no data: a format, and seeded frames that show how large values typically get."""
    shape = network.input_shape
    count = max(2, min(_PROBES, _PROBE_VALUES // _largest_tensor(network, shape)))
    frames = _textures(shape, count, np.random.default_rng(0))
    if is_image(shape):
        return PIXELS, np.clip(np.rint(112 + 80 * frames), 0, 255)
    if first := _normalisation(network):
        frames, reach = (
            (frames - first.bias) / first.scale,
            (16 + abs(first.bias)) / abs(first.scale),
        )
        # Features in different units share the format, and the finest needs its share of the bits.
        extra = max(0, exponent(reach.max() * abs(first.scale).max() / 64))
        bits = min(16 + extra, _MAX_INPUT_BITS)
        return Format.of_bits(bits, bits - 1 - exponent(reach.max()), signed=True), frames
    # This holds raw bytes and standardised features alike.
    return Format.of_bits(16, 7, signed=True), frames
