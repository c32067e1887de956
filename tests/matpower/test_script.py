import numpy as np
import pytest

from powsybl_facts.adapters.formats.matpower.scanner import ScriptError
from powsybl_facts.adapters.formats.matpower.script import interpret


def run(statements):
    return interpret(f"function mpc = c\nmpc.a = [1 2; 3 4];\n{statements}\n")[0]["a"]


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("mpc.a = [1 -2, 1 - 2, 1-2 (3)];", [[1, -2, -1, -1, 3]]),
        ("mpc.a = [-2^2 2^-1 2^3^2 6/2*3 1d1];", [[-4, 0.5, 64, 9, 10]]),
        ("mpc.a = [1 2 ... ] more\n 3 % ]\n 4 5 Inf];", [[1, 2, 3], [4, 5, np.inf]]),
        ("%{\nmpc.a = 0;\n%}\nmpc.b = {'50% ]'; 'it''s'}; mpc.a = mpc.a';", [[1, 3], [2, 4]]),
        ("mpc.a(end, :) = 5:2:8;", [[1, 2], [5, 7]]),
        ("mpc.a(mpc.a(:, 1) > 1 & ~isinf(mpc.a(:, 2)), 2) = 0;", [[1, 2], [3, 0]]),
        ("mpc.a(find(mpc.a(:, 1) == 1), :) = [];", [[3, 4]]),
        ("mpc.a = [mpc.a zeros(size(mpc.a, 1), 1); 5 6 7];", [[1, 2, 0], [3, 4, 0], [5, 6, 7]]),
        ("mpc.a = 12./mpc.a.^1;", [[12, 6], [4, 3]]),
        ("copy = mpc; copy.a(1, 1) = 9;", [[1, 2], [3, 4]]),
        ("define_constants; mpc.a = [ANGMIN PF PC1 MU_PMAX];", [[12, 14, 11, 22]]),
        ("[~, ~, ~, ~, A, B] = idx_bus; mpc.a = [A B];", [[1, 2]]),
        ("if 0\n for k = 1:2, x(end) = f(k); end\nelseif 1\n mpc.a = 1;\nelse\n mpc.a = 2;\nend", [[1]]),
        ("return\nmpc.a = 0;", [[1, 2], [3, 4]]),
        ("end", [[1, 2], [3, 4]]),
    ],
)
def test_statements_have_matlabs_meaning(statements, expected):
    np.testing.assert_array_equal(run(statements), expected)


@pytest.mark.parametrize(
    ("statements", "cause"),
    [
        ("mpc = scale_load(2, mpc);", "'scale_load' is not a known variable or a supported function"),
        ("disp('hello')", "'disp' is not supported"),
        ("for k = 1:2, mpc.a(k, 1) = 0; end", "'for' is not supported"),
        ("mpc.a = mpc.a * mpc.a;", "between matrices"),
        ("mpc.a(3, 1) = 0;", "outside the 2 x 2 matrix"),
        ("mpc.a(0, 1) = 0;", "positive whole number"),
        ("mpc.a(:, 1) = [1 2 3];", "differ in size"),
        ("mpc.a = 1:1e12;", "larger than the limit"),
        ("mpc.a = (1:1e5)' + (1:1e5);", "larger than the limit"),
        ("mpc.a = " + "(" * 500, "nested too deeply"),
        ("mpc.a = [1 2; 3; 4 5];", "1 values where the others have 2"),
        ("mpc.a = [1\t0,5\t2];", "decimal comma"),
        ("mpc.a = [1 2i];", "'i' is not understood"),
        ("mpc.a = [1 2", "truncated"),
        ("mpc.b = {'a'", "truncated"),
        ("mpc.a =", "truncated"),
    ],
)
def test_the_rest_is_refused_with_its_line(statements, cause):
    with pytest.raises(ScriptError, match=f"line 3: .*{cause}"):
        run(statements)
