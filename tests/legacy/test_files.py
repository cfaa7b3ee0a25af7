"""Problems, solutions and settings: as people save them, round trips, and what is refused."""

import re
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epi
from epi.legacy.problems import KEYS, Problem, problem_from, read_problem
from epi.legacy.settings import settings_from
from epi.legacy.solutions import Solution, assignments_in, checked
from old_files import PROBLEM, plainly, settings_text

quickly = settings(max_examples=60, derandomize=True, deadline=None, database=None)
CLEAN = problem_from(PROBLEM, "p")
BODY = 'problema={"Año.sol",1};\r\nsolucion={{1,2.5,0,0},{1.,.5,2*^-3,0}};\r\n'.encode("cp1252")


@st.composite
def problems(draw):
    numbers = {
        key: draw((st.integers if own.whole else st.floats)(own.low, min(own.high, 1000)))
        for key, own in KEYS.items()
    }
    numbers |= {
        "nodos": draw(st.integers(3000, 2 * 10**9)),
        "generador": draw(st.integers(1, 2**63 - 1)),
    }
    return Problem(draw(st.sampled_from(["t", "Año 9", "e1", "beta"])), numbers)


def read(content):
    text, has_checksum = checked(content, Path("s"))
    return assignments_in(text, Path("s")), has_checksum


@quickly
@given(problems(), st.sampled_from(["lines", "assignments"]))
def test_a_problem_comes_back_from_its_text_and_its_scenario(problem, spelling):
    from epi.legacy.converting import problems_of

    assert problem_from(problem.text(spelling), "p") == problem
    if problem.draws[1]:
        assert list(problems_of(problem.scenario())) == [problem]


@quickly
@given(problems(), st.lists(st.lists(st.integers(1, 10**12), min_size=4, max_size=4), min_size=1))
def test_a_solution_comes_back_and_any_changed_byte_shows(problem, sums):
    solution = Solution.of(problem, np.array(sums).T)
    content = solution.content(7)
    assert read(content) == (solution.assignments(7) | {"solucion": solution.rows}, True)
    assert plainly(content)["resultado"] == list(map(list, solution.rows))
    place = sums[0][0] % (len(content) - 8)
    with pytest.raises(epi.InputError):
        read(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])


@pytest.mark.parametrize("spelling", ["lines", "assignments"])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_spanish_windows_habits_change_nothing(tmp_path, spelling, encoding):
    text = "// año\r\n\r\n" + CLEAN.text(spelling).replace(".", ",").replace("\r\n", " \t\r\n\r\n")
    (tmp_path / "P.PRO").write_bytes(f"{text}\x1a".encode(encoding))
    assert read_problem(tmp_path / "P.PRO") == CLEAN


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("beta=0.06;", "", "no beta among its keys, which end on line 6"),
        ("ro=4.5;", "ro=4.5;\nk=3;", "line 7: k is also given on line 4"),
        ("beta=0.06", "beta=6", 'line 6: beta = "6": must be from 0 to 1'),
        ("nodos=800", "nodos=8.000", "line 4: .* thousands or for decimals"),
        ("I_phi=6", "I_phi=6,5", "line 5: .* must be a whole number"),
        ("phi=40", "phi=799", "line 5: phi, L_phi and I_phi make 807 people"),
        ("k=7.5", "k=800", "line 4: k = 800: must be at most nodos - 1"),
        ("om=3", "omm=3", "line 6: unknown key .* Did you mean om"),
        ("om=3", "om=nan", "line 6: .* must be a number"),
        ("om=3", "om 3", "line 6: .* is not of the form key=value"),
        ("Pueblo000007", "../fuera", "line 2: .* a short name for a file"),
    ],
)
def test_a_bad_key_is_named_with_its_line(old, new, message):
    with pytest.raises(epi.InputError, match=message):
        problem_from(PROBLEM.replace(old, new), "p.pro")


def test_a_value_that_is_left_out_is_not_taken_from_the_next_key():
    with pytest.raises(epi.InputError, match='line 9: "k" has no value'):
        problem_from(CLEAN.text("lines").replace("7.5", ""), "p")


def test_the_published_slip_is_read_with_a_warning():
    with pytest.warns(epi.InputWarning, match="line 5: l_phi is read as I_phi"):
        assert problem_from(PROBLEM.replace("I_phi", "l_phi"), "p") == CLEAN


def test_every_form_of_checksum():
    crc = zlib.crc32(BODY)
    signed = [BODY + end for end in (b"%08x\r\n" % crc, crc.to_bytes(4), crc.to_bytes(4, "little"))]
    signed.append(signed[0].decode("cp1252").replace("\r", "").encode("utf-8-sig"))
    wanted = read(BODY)[0]
    assert wanted["resultado"] == ((1, 2.5, 0, 0), (1, 0.5, 0.002, 0))
    assert [read(content) for content in (BODY, *signed)] == [
        (wanted, False),
        *[(wanted, True)] * 4,
    ]
    for content, message in [
        (b"ERROR\r\n", "still at work"),
        (BODY + b"0000ABCD", "checksum is wrong"),
        (BODY + b"\0\1\2\3", "checksum is wrong"),
        (BODY[:-9], "cut short"),
    ]:
        with pytest.raises(epi.InputError, match=message):
            read(content)


def test_a_long_solution_as_mathematica_writes_it():
    rows = ",".join(["{19977., 12., .5, 100000.25}"] * 6000)
    assert (
        read(f"(* a = {{{{1}}}}; *) resultado = {{{rows}}};".encode())[0]["resultado"]
        == ((19977, 12, 0.5, 100000.25),) * 6000
    )


def test_only_the_models_counts_are_rounded():
    slipped = settings_text("solver", I_phi="", l_phi="1;5;-1;1")
    assert settings_from(slipped, "f").is_whole("l_phi")
    assert not settings_from(settings_text("solver", beta="", phi="0;1;-1;1"), "f").is_whole("phi")


def test_settings():
    read = settings_from(settings_text(), "f")
    assert (read.swarm.particles, read.swarm.exploration, read.swarm.alpha) == (5, 0.2, 0.5)
    assert (read.fitted["k"], read.fixed["om"], read.solver) == ((3, 12, -1, 0.5), 1.5, "")
    spaced = settings_from(settings_text("x.exe", modo="rápido").replace("\n", "\n\n"), "f")
    assert (spaced.solver, spaced.script, spaced.fixed["modo"]) == (
        "x.exe",
        "./error.txt",
        "rápido",
    )
    for text, message in [
        (settings_text(beta="0;2;-1;1"), r"line 29: beta = .*from 0 to 1"),
        (settings_text(k="9;3;-1;1"), "line 28: .* each min must be at most its max"),
        (settings_text(t="5;9;-1;1"), "line 19: .* can't be fitted"),
        (settings_text(k="3;300;-1;1"), "line 28: k = 300"),
        (settings_text(ro=""), "no ro among its keys"),
        (settings_text(particles=0), "line 2: the particles"),
        (settings_text().replace("\n14\n", "\n15\n"), "line 30: .* Is their number right"),
        (settings_text().replace("\n14\n", "\n12\n"), re.escape("17 lines follow these 12")),
    ]:
        with pytest.raises(epi.InputError, match=message):
            settings_from(text, "f")


def test_settings_with_wrapped_labels_and_a_solver_that_mode_1_never_uses():
    plain = settings_text().replace("RÓTULO 12\n2\n", "RÓTULO 12\n1\n")
    text = plain.replace("RÓTULO 10\n\n", "RÓTULO 10\nC:\\Old\\solver.exe\n")
    for label in (5, 7, 8, 13):
        text = text.replace(f"RÓTULO {label}\n", f"RÓTULO {label}, que sigue\nen otra línea:\n")
    assert replace(settings_from(text, "f"), text=plain) == settings_from(plain, "f")
    assert settings_from(text, "f", lambda _: True).solver == "C:/Old/solver.exe"
