"""Run the `onnx` package's test cases of each supported operator through the importer.

A case's first input is the data and its other inputs become initializers. Each output is compared
with the case's own expected values. Prints a Markdown table; exits 1 if any result is wrong.
Cases whose data is empty or no tensor are left out, since they hold no frame to run.
"""

import argparse
import importlib
import logging
import pkgutil
import textwrap
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import onnx
from onnx import numpy_helper
from onnx.backend.test.case import node as node_cases

from hwgen.errors import HwgenError
from hwgen.frontend import load_onnx
from hwgen.frontend.check import MismatchError
from hwgen.frontend.lowering import LOWERED
from hwgen.frontend.operators import OPERATORS
from hwgen.golden import run_float

# These give constants, so a case of one alone has no network in it.
_CONSTANT = ("Shape", "Size")


class Outcome(NamedTuple):
    operator: str
    case: str
    verdict: str
    """`passed`, `refused`, `caught` (refused only by the check against onnxruntime) or `wrong`."""
    reason: str = ""


def _cases() -> Iterator[Any]:
    operators = {
        name for name in (*OPERATORS, *LOWERED) if "." not in name and name not in _CONSTANT
    }
    modules = {name.lower() for name in operators} | {"batchnorm"}
    # Importing a module generates its cases, and those of all operators take far longer.
    with warnings.catch_warnings(action="ignore"):
        for module in pkgutil.iter_modules(node_cases.__path__):
            if module.name.replace("_", "") in modules:
                importlib.import_module(f"{node_cases.__name__}.{module.name}")
    for case in node_cases._NodeTestCases:
        if "_expanded" in case.name or case.model.graph.node[0].op_type not in operators:
            continue
        data = case.data_sets[0][0][0]
        if isinstance(data, onnx.TensorProto | np.ndarray | np.generic) and _array(data).size:
            yield case


def _array(value: Any) -> np.ndarray:
    return numpy_helper.to_array(value) if isinstance(value, onnx.TensorProto) else np.array(value)


def _matches(case: Any) -> bool:
    inputs, outputs = case.data_sets[0]
    model = onnx.ModelProto()
    model.CopyFrom(case.model)
    for declared, value in zip(model.graph.input[1:], inputs[1:], strict=True):
        model.graph.initializer.append(numpy_helper.from_array(_array(value), declared.name))
    for declared, output in zip(model.graph.output, outputs, strict=True):
        network = load_onnx(model, until=declared.name)
        data, expected, layout = _array(inputs[0]), _array(output), network.input_layout
        frames = layout.to_frames(data.reshape(-1, layout.size), network.input_shape)
        with np.errstate(all="ignore"):
            ours = network.output_layout.to_source(run_float(network, frames))
        if ours.size != expected.size:
            return False
        # The float model computes in float32, also where a case has fewer bits.
        tolerance = (
            1e-4 if expected.dtype.itemsize > 2 or "float" not in expected.dtype.name else 1e-2
        )
        ours, expected = ours.reshape(expected.shape), expected.astype(np.float64)
        if not np.allclose(ours, expected, max(tolerance, case.rtol), tolerance, equal_nan=True):
            return False
    return True


def outcomes() -> Iterator[Outcome]:
    for case in _cases():
        operator = case.model.graph.node[0].op_type
        try:
            yield Outcome(operator, case.name, "passed" if _matches(case) else "wrong")
        except HwgenError as error:
            verdict = "caught" if isinstance(error, MismatchError) else "refused"
            yield Outcome(operator, case.name, verdict, str(error).splitlines()[0])


def table(results: list[Outcome]) -> str:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for result in sorted(results):
        counts[result.operator][result.verdict] += 1
    counts["**all**"] = Counter(result.verdict for result in results)
    rows = ["| operator | passed | refused | wrong |", "| --- | --: | --: | --: |"]
    whole = []
    for operator, n in counts.items():
        if n["passed"] == n.total():
            whole.append(f"{operator} {n['passed']}")
        else:
            refused = n["refused"] + n["caught"]
            rows.append(f"| {operator} | {n['passed']} | {refused} | {n['wrong']} |")
    sentence = textwrap.fill(
        f"Every case passes for these (with their number): {', '.join(whole)}.", 110
    )
    return "\n".join([sentence, "", *rows])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reasons", action="store_true", help="list each case that did not pass")
    arguments = parser.parse_args()
    logging.getLogger("hwgen").setLevel(logging.ERROR)
    results = list(outcomes())
    print(f"onnx {onnx.__version__}\n\n{table(results)}")
    for result in results:
        if result.verdict == "wrong" or (arguments.reasons and result.verdict != "passed"):
            print(f"{result.case}: {result.verdict}: {result.reason}")
    return int(any(result.verdict == "wrong" for result in results))


if __name__ == "__main__":
    raise SystemExit(main())
