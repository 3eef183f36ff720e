"""What the reader of flows refuses, and that it fails in no other way."""

import random
import warnings

import pytest

import flowopt as fo

REFUSED = {
    "": "has no equation",
    "x'' + x' + ∇f(x)": "needs an = sign",
    "x' = -∇f(x) · x": r"▸· x.*⟨u, v⟩.*u ⊙ v",
    "x' = -∇f(x)/max(1, |∇f(x)|)": r"‖u‖.*abs\(u\)",
    "x'' + ax' + ∇f(x) = 0": "▸ax.*write a x",
    "x'' + γ(t) x' + ∇f(x) = 0": "gamma is used as a function of t",
    "x' = -∇f(x(t - 1))": "only at the time t",
    "d/dt t x = -∇f(x)": r"d/dt \(a b\) or \(d/dt a\) b",
    "x' = a; a = b x; b = ‖a‖": "circular: a → b → a",
    "x' = -a ∇f(x); a = 1; a = 2": "defined twice",
    "x' = -∇f(x); a = 2t": "no equation uses it",
    "x'' + 3/2t x' + ∇f(x) = 0": r"▸t.*/\(2t\)",
    "x' = v": "how v changes",
    "x' = -∇f(y)": "y",
    "y' = -∇f(x)": "how x changes",
    "x' + y' = -∇f(x)": "too few equations",
    "x' = -∇f(x); x' = x": "one too many",
    "‖x'‖ x' = -∇f(x)": "not linear",
    "x' = -∇f(x) - ∇g(x)": "one objective",
    "x' = -∇f(x)/∇²f(x)": "divided by a matrix",
    "x' = -∇²f(x)": "a vector or a scalar",
    "x' = x^T": "must multiply a vector",
    "x' = -∇f(x); x(0) = 1": "x0 of each run",
    "x' = -∇f(x); x'(0) = 0": "settle this value",
    "x''''' = -x": "limited to 4",
    "d^2x/dt = -x": "orders",
    "x' = -sine(x)": "sin",
    "x' = " + "(" * 500 + "x" + ")" * 500: "nested too deeply",
    "x' = " + "x + " * 20_000 + "x": "the limit is 50,000",
}


@pytest.mark.parametrize("text", REFUSED, ids=lambda text: text[:40])
def test_a_fault_is_named(text):
    with pytest.raises(fo.InputError, match=REFUSED[text]):
        fo.Flow(text, "x^2 + y^2")


def test_a_value_for_no_name_is_refused():
    with pytest.raises(fo.InputError, match=r"no parameter gama.*gamma"):
        fo.Flow("x'' + γ x' + ∇f(x) = 0", parameters={"gama": 1})


def test_a_spare_value_is_pointed_out():
    with pytest.warns(fo.InputWarning, match="no parameter alpha"):
        fo.Flow("x'' + (3/t) x' + ∇f(x) = 0", parameters={"alpha": 4})


def test_single_bars_are_a_length():
    with pytest.warns(fo.InputWarning, match="read as its length"):
        assert str(fo.Flow("x'' + |x'| x' + ∇f(x) = 0").damping) == "‖v‖"


@pytest.mark.parametrize(
    "text",
    [
        "x' = -∇f(x)   (2.1)",
        "x' + ∇f(x) = 0 (3)",
        "x' = -∇f(x)  (2a)",
        "x' = -∇f(x) (t > 0)",
        r"x' = -∇f(x) \quad \text{(GF)}",
        r"\dot\theta = -\nabla_\theta L(\theta)",
    ],
)
def test_labels_change_nothing(text):
    assert fo.Flow(text).text() == "ẋ = −∇f(x)"


def test_a_later_start_is_pointed_out():
    with pytest.warns(fo.InputWarning, match="t0 = 1"):
        fo.Flow("x'' + x' + ∇f(x) = 0; x'(1) = 0")


def test_mutated_text_gives_a_flow_or_an_input_error():
    seeds = [
        "x'' + ( 3 / t ) x' + β ∇² f ( x ) x' + ∇ f ( x ) = 0 ; x' ( 0 ) = - ∇ f ( x_0 )",
        r"\dot{x} = - ( I + ∇² f ( x ) ) ^{-1} g \\ g = ∇ f ( x ) / ‖ y ‖ , y' = ⟨ x , y ⟩ x - y",
        "d/dt ( γ x ) = v ^T v x if t > 1 , else v ; v' = - x [ 0 ] v ; γ' = 1 - γ",
    ]
    words = [word for seed in seeds for word in seed.split()]
    words += [*"\n&$|{}'e", r"\begin{cases}", r"\end{cases}", "diag", "_t", "  (1)", "(t > 0)"]
    generator, read = random.Random(13), 0
    for _ in range(1500):
        pieces = generator.choice(seeds).split()
        for _ in range(generator.randint(1, 3)):
            place = generator.randrange(len(pieces))
            new = generator.choices(words, k=generator.randint(0, 1))
            pieces[place : place + generator.randint(0, 1)] = new
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fo.InputWarning)
            try:
                read += bool(fo.Flow(" ".join(pieces), "x^2 + y^2").latex())
            except fo.InputError:
                continue
    assert 100 < read < 1400
