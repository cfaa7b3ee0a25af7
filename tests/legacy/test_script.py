"""The loss scripts' language, against values worked out by hand and against Python's arithmetic."""

import random

import pytest

import epi
from epi.legacy.script import Script
from old_files import SCRIPT

pytestmark = pytest.mark.filterwarnings("ignore:.*a product meets a power")


def loss(text, **given):
    return Script(text, "s").loss(given)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("Return[1+2*2^2]", 9),
        ("Return[-2^2 + 2^3^2 + 2^-1]", 508.5),
        ("Return[7/2 - 8/4/2 - -1]", 3.5),
        ("Return[1.5*^3 + .5 + 2. + 27^(1/3)]", 1505.5),
        ("a = b = 2; a += 3; a *= b; a -= 1; a /= 2; Return[a]", 4.5),
        ("i = 5; a = i++; b = ++i; c = i--; Return[a*100 + b*10 + c + i/10]", 577.6),
        ("m = {{1, 2}, {3, {4}}}; Return[m[[2]][[2]][[1]] + m [[1, -1]] + Length [m]]", 8),
        ("m = {{1, 2}}; n = m; m[[1]][[4/2]] += 5; Return[m[[1]][[2]]*10 + n[[1]][[2]]]", 72),
        ("If[True, " * 39 + "Return[1]" + "]" * 39, 1),
        ("Return[" + "- " * 140 + "1]", 1),
        ("Infinity = 3; Return[Infinity]", 3),
        ("If[5 < Infinity, Return[1];]; Return[0]", 1),
        ('If["a(*" == "a(*", If[1 < 2 <= 1, Return[1], Return[2]], Return[3]]', 2),
        ("If[True != False, año = 1; , año = 2; ]; Return[año]", 1),
        ("For[i = 1, True, i++, For[j = 1, j < i, j++, If[i*j == 12, Return[i]]]]", 4),
    ],
)
def test_values(text, wanted):
    assert loss(text) == pytest.approx(wanted, rel=1e-15)


def test_a_whole_script():
    rows = ((9, 0, 1.5, 0), (9, 0, 8, 0))
    assert loss(SCRIPT, resultado=rows, problema=(0.25,) * 14) == 2.5 + 2 + 11 + 0.25


def test_arithmetic_is_that_of_python():
    draw = random.Random(1)

    def expression(depth):
        if not depth:
            return draw.choice(["2", "3.5", "7", "0.25", "2^3", "1.5^-2"])
        form = draw.choice(["{} + {}", "{} - {}", "{} * {}", "{} / {}", "({} + {})", "- {} * {}"])
        return form.format(expression(depth - 1), expression(draw.randrange(depth)))

    for _ in range(150):
        text = expression(3)
        try:
            wanted = eval(text.replace("^", "**"))
        except ZeroDivisionError:
            continue
        assert loss(f"Return[{text}]") == pytest.approx(wanted, rel=1e-12, abs=1e-12), text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = 1;\n(* x\n y *) b = a +* 2", r'line 3, column 14: "\*" was not expected'),
        ("a = 1\nb = 2", "line 2, column 1: .* Is a ; or a . missing"),
        ("Return[(1]", "line 1, column 10"),
        ("If[True, 1", "ends too soon"),
        ("a = 1;\n  (* (* *)", "line 2, column 3: this comment has no end"),
        ('__import__["os"]', "line 1, column 1: unknown function __import__"),
        ("a.b", "column 2: .* is not part of the language"),
        ("suma = 1;\nReturn[sumo]", "line 2, column 8: sumo has no value. Did you mean suma"),
        ("x = {1};\nReturn[x[[2]]]", "line 2, column 9: a list of 1 has no part 2"),
        ("Return[1/0]", "column 9: division by zero"),
        ("Return[Sqrt[-1]]", "column 8: -1 has no square root"),
        ("Return[Infinity - Infinity]", "indeterminate"),
        ("If[1, 2]", "gives 1, not True or False"),
        ('Return["x"]', "x is not a number"),
        ("3 = 4", "column 3: = needs a name"),
        ("a = 1;", "without a Return"),
        ("Return[9^9^9]", "column 9: the number would pass the limit"),
        ("x = 2; For[i = 0, True, i++, x *= x]", "would pass the limit"),
        ("Return[" + "9" * 5000 + "]", "would pass the limit"),
        ("\n For[, True, ,]", "line 2, column 2: over the limit of 1,000,000 steps"),
        ("x = {1}; For[, True, , x = {x, x}; Print[x]]", "over the limit"),
        ("For[, True, , 1.1^0.3]", "over the limit"),
        ("(" * 3000 + "1" + ")" * 3000, "nested deeper than the limit"),
        ("- " * 400 + "1", "limit of 150 operations"),
        ("1;" * 60_000, "longer than the limit"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals(text, message):
    with pytest.raises(epi.InputError, match=message):
        loss(text)


def test_a_product_beside_a_power_is_pointed_out():
    with pytest.warns(epi.InputWarning, match="line 1, column 13: a product meets") as caught:
        loss("Return[1+2*2^2 + 2*(2^2) + (2*2)^2]")
    assert len(caught) == 1
