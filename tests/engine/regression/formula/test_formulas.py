import builtins
import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

from evi_service import InputError
from evi_service.engine.regression.design.matrices import encode
from evi_service.engine.regression.formula.bases import Basis
from tests.support.families import table_of, target_of

RNG = np.random.default_rng(0)
X, Z = RNG.uniform(1, 5, (2, 60)).round(3)
COLUMNS = {
    "y": RNG.normal(size=60),
    "x": X,
    "z": Z,
    "a": np.tile(["p", "q"], 30),
    "b": np.tile(["r", "s", "t"], 20),
    "k": np.tile([10, 2, 1, 0], 15),
    "odd (name)+": X * Z,
}
TABLE = table_of(COLUMNS)
ODD = "odd (name)+"


def design(formula, **options):
    planned = target_of(TABLE, formula, **options).design
    return planned.encoding.names, encode(planned.encoding, planned.train.cells)


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("1", "intercept"),
        ("x + z + x", "intercept x z"),
        ("x * z", "intercept x z x:z"),
        ("x:z + z", "intercept z x:z"),
        ("x:z + z:x", "intercept x:z"),
        ("x * z - x:z", "intercept x z"),
        ("x - 1", "x"),
        ("-1 + x", "x"),
        ("0 + x + 1", "intercept x"),
        ("(x + z + k)^2", "intercept x z k x:z x:k z:k"),
        ("(x + z):k", "intercept x:k z:k"),
        ("b", "intercept b[s] b[t]"),
        ("0 + b + a", "b[r] b[s] b[t] a[q]"),
        ("a * b", "intercept a[q] b[s] b[t] a[q]:b[s] a[q]:b[t]"),
        ("x:a", "intercept x:a[p] x:a[q]"),
        ("x + x:a", "intercept x x:a[q]"),
        ("a / b", "intercept a[q] a[p]:b[s] a[q]:b[s] a[p]:b[t] a[q]:b[t]"),
        ("a / x", "intercept a[q] a[p]:x a[q]:x"),
        ("0 + a:b", "a[p]:b[r] a[q]:b[r] a[p]:b[s] a[q]:b[s] a[p]:b[t] a[q]:b[t]"),
        ("factor(k)", "intercept k[1] k[2] k[10]"),
        ("C(k)", "intercept k[1] k[2] k[10]"),
        ("np.log(x) + I(x**2)", "intercept log(x) I(x^2)"),
        (f". - b - `{ODD}`", "intercept x z a[q] k"),
        (f". + offset(z) - `{ODD}` - b", "intercept x a[q] k"),
    ],
)
def test_terms_have_the_columns_that_r_gives_them(terms, names):
    assert design(f"y ~ {terms}")[0] == names.split()


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("log(x)", np.log(X)),
        ("sqrt(x + exp(z))", np.sqrt(X + np.exp(Z))),
        ("I(-x^2)", -(X**2)),
        ("I(x^-1 * z)", Z / X),
        ("I(2^x^0.5)", 2 ** (X**0.5)),
        ("I(x - z - 1e-1)", X - Z - 0.1),
        ("I(x / z / 2)", X / Z / 2),
        ("I((x + 1) * -z)", (X + 1) * -Z),
        ("I(x > 2.5)", X > 2.5),
        ("scale(x)", (X - X.mean()) / X.std(ddof=1)),
        (f"log(`{ODD}`)", np.log(X * Z)),
        ("x:z:log(x)", X * Z * np.log(X)),
    ],
)
def test_arithmetic_has_rs_precedence(term, values):
    assert_allclose(design(f"y ~ 0 + {term}")[1].matrix[:, 0], values)


def test_offsets_add_up_and_have_no_coefficient():
    names, encoded = design("y ~ x + offset(log(z)) + offset(2 * k)")
    assert names == ["intercept", "x"]
    assert_allclose(encoded.offset, np.log(Z) + 2 * COLUMNS["k"])


def test_levels_that_are_not_named_follow_in_order():
    assert design("y ~ b + k", levels={"b": ["t"], "k": [2, 10]})[0][1:] == [
        "b[r]",
        "b[s]",
        "k[10]",
        "k[0]",
        "k[1]",
    ]


def columns_of(kind, size, trained, values):
    basis = Basis(kind=kind, size=size)
    basis.learn("x", trained, None)
    return basis.columns(values).T


def test_ns_spans_the_natural_cubic_splines_with_knots_at_the_quantiles():
    knots, grid = np.quantile(X, np.linspace(0, 1, 5)), np.linspace(-2, 8, 200)
    spline, inside = CubicSpline(knots, [1, -2, 0, 3, 1], bc_type="natural"), grid.clip(*knots[[0, -1]])
    expected = spline(inside) + (grid - inside) * spline(inside, 1)
    basis = np.column_stack([np.ones(200), columns_of("ns", 4, X, grid)])
    assert_allclose(basis @ np.linalg.lstsq(basis, expected)[0], expected, atol=1e-9)


def test_poly_is_the_orthonormalised_powers():
    q, r = np.linalg.qr(np.vander(X, 4, increasing=True))
    new = np.array([-1.0, 2.2, 9])
    assert_allclose(columns_of("poly", 3, X, X), (q * np.sign(r.diagonal()))[:, 1:], atol=1e-10)
    expected = np.vander(new, 4, increasing=True) @ np.linalg.inv(r) * np.sign(r.diagonal())
    assert_allclose(columns_of("poly", 3, X, new), expected[:, 1:])


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("x + z", "no ~"),
        ("~ x", "outcome must come before"),
        ("y ~ x ~ z", "one ~"),
        ("y ~ x +", "character 7"),
        ("y ~ x z", "character 7"),
        ("y ~ (x + z", "character 5 of the formula: this bracket is never closed"),
        ("y ~ `x", "backtick"),
        ("y ~ lgo(x)", "Did you mean log()"),
        ("y ~ `odd (nme)+`", f"Did you mean '{ODD}'"),
        ("y ~ log(k)", "row 4, where 'k' is 0"),
        ("y ~ log(a)", "'a' must hold numbers"),
        ("y ~ x^2", "I(x^2)"),
        ("y ~ 2 * x", "Put arithmetic in I()"),
        ("y ~ s(x)", "ns(x, 4)"),
        ("y ~ ns(k, 9)", "Ask for fewer"),
        ("y ~ x:offset(z)", "can only be added"),
        ("y ~ y + x", "is the outcome"),
        ("y ~ 0", "no coefficient"),
        ("y ~ factor(x) * factor(z)", "EVI_MAX_DESIGN_COLUMNS"),
        ("y ~ (" + "+".join(f"I(x^{i})" for i in range(40)) + ")^10", "EVI_MAX_DESIGN_COLUMNS"),
        ("y ~ " + "(" * 500 + "x" + ")" * 500, "nest over"),
        ("y ~ __import__('os').getpid()", "has no meaning here"),
        ("y ~ I(x.__class__)", "no column"),
        ("y ~ eval(x)", "no function 'eval'"),
        ("y ~ I(9^9^9^9 * x)", "no finite value"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_refused_with_its_place_or_its_cure(formula, said):
    with pytest.raises(InputError, match=re.compile(re.escape(said), re.IGNORECASE)) as refusal:
        design(formula)
    assert refusal.value.field == "target.formula"


def test_a_long_sum_needs_no_deep_recursion():
    assert design("y ~ " + "+".join(["x", "z"] * 2000))[0] == ["intercept", "x", "z"]


NAMES = st.sampled_from([*"xzabky.", "0", "1", "2", "1e3", f"`{ODD}`", "``", "é"])
CALLS = ["I", "log", "exp", "factor", "offset", "ns", "poly", "scale", "cbind", "np.sqrt", "exec", ""]
SIGNS = [*"+-*/:^|~,=<", "**", "||", "==", " ", "+-", "%in%"]
TERMS = st.recursive(
    NAMES,
    lambda inner: (
        st.tuples(inner, st.sampled_from(SIGNS + ["+", ":", "*"] * 5), inner).map("".join)
        | st.builds("{}({})".format, st.sampled_from(CALLS), inner)
    ),
    max_leaves=8,
)
SOUP = st.lists(NAMES | st.sampled_from([*SIGNS, *CALLS, *"(())`\n#;!"]) | st.characters(), max_size=12).map(
    "".join
)


@settings(max_examples=600)
@given(st.builds("y ~ {}".format, TERMS | SOUP) | st.builds("{} ~ {}".format, TERMS, TERMS) | SOUP)
def test_any_text_gives_a_model_or_a_refusal(formula):
    with suppress(InputError):
        names, encoded = design(formula, family="gaussian")
        assert len(set(names)) == len(names) == encoded.matrix.shape[1]
        assert np.isfinite(encoded.matrix).all()


def test_no_part_of_a_formula_reaches_the_interpreter(monkeypatch):
    formula = "y ~ log(x) * a + I(z^2) + ns(x, 3) + offset(k)"
    expected = design(formula)[0]  # also does the imports, which need exec
    with monkeypatch.context() as patch:
        for name in ("eval", "exec", "compile"):
            patch.delattr(builtins, name)
        found = design(formula)[0]
    assert found == expected
