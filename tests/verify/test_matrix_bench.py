import numpy as np
import pytest

from hwgen.adders import parallel_cost, solve
from hwgen.rtl.matrix import matrix_verilog
from hwgen.verify.matrix import simulate_matrix

MATRIX = np.random.default_rng(1).integers(-40, 41, (6, 4)) * [1, 1, 0, 1]


@pytest.mark.parametrize(("register_every", "input_range"), [(0, (-128, 127)), (1, (0, 255))])
def test_matrix_module_equals_the_product(simulator, register_every, input_range, tmp_path):
    graph, verilog = solve(MATRIX, input_range=input_range), tmp_path / "matrix.v"
    verilog.write_text(matrix_verilog(graph, register_every=register_every))
    latency = parallel_cost(graph, register_every).latency if register_every else None
    result = simulate_matrix(verilog, MATRIX, input_range, latency=latency, simulator=simulator)
    assert result.problem is None
    assert (result.cycles_per_frame, result.latency) == (1, latency or 0)


def test_one_other_weight_is_caught(icarus, tmp_path):
    other = MATRIX.copy()
    other[2, 3] += 1
    (tmp_path / "matrix.v").write_text(matrix_verilog(solve(other, input_range=(-128, 127))))
    result = simulate_matrix(tmp_path / "matrix.v", MATRIX, (-128, 127), simulator=icarus)
    assert "channel 3" in result.problem
