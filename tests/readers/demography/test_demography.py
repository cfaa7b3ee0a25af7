import math
import re

import numpy as np
import pytest

import epi
from epi.readers.demography import ByAge, read_by_age, read_matrix
from scenarios import real_file, small


@pytest.fixture
def saved(tmp_path):
    def saved(content):
        (tmp_path / "ages").write_text(content, encoding="utf-8")
        return tmp_path / "ages"

    return saved


def table(ages):
    return "age;people\n" + "".join(f"{a};{n}\n" for n, a in enumerate(ages.split("|"), start=1))


@pytest.mark.parametrize(
    ("ages", "starts", "end"),
    [
        ("0|1|5|100", (0, 1, 5, 100), None),
        ("0-4|5–9 years|10 to 14", (0, 5, 10), 15),
        ("<1|1-84|85 and over", (0, 1, 85), None),
        ("0|1-99|100", (0, 1, 100), None),
        ("Under 5 years|05-64|65+", (0, 5, 65), None),
        ("[0,5)|[5,18)", (0, 5), 18),
        ("0-5 months|6-11 months|1-4 years|≥5", (0, 0.5, 1, 5), None),
        ("0-64|>64", (0, 65), None),
        ("De 0 a 84 años|85 y más años", (0, 85), None),
        ("0-64|over 65", (0, 65), None),
    ],
)
def test_ages(saved, ages, starts, end):
    values = tuple(range(1, len(starts) + 1))
    assert read_by_age(saved(table(ages))) == ByAge(starts, end, values, "people")


@pytest.mark.parametrize(
    "content",
    [
        "By age\ncode,name,Age group,N\n7,a,Total,3.5\n7,a,5+,2\n7,a,0-4,1.5\nSource: UN, 2019\n",
        ",band,N\n0,0-4,1.5\n1,5+,2\n",
        "Edad;N\n0;1,5\n5;2\nTotal;3,5\n",
        "People by age here\nYear Age N\n2020 0 1.5\n2020 5+ 2\n",
    ],
)
def test_layouts(saved, content):
    assert read_by_age(saved(content)) == ByAge((0, 5), None, (1.5, 2), "N")


def test_column_and_where(saved):
    path = saved("sex,age,Mx,qx\nf,0,1,2\nf,1,3,4\nm,0,5,6\nm,1,7,8\n")
    assert read_by_age(path, "mx", {"sex": "M"}) == ByAge((0, 1), None, (5, 7), "Mx")
    for column, where, message in [
        ("mx", None, 'from line 2. Choose the rows with `where`; they differ in sex ("f", "m")'),
        (None, {"sex": "f"}, "in `column`. The choices are: Mx, qx"),
        ("lx", {"sex": "f"}, 'no column "lx" for `column`'),
        ("mx", {"sex": "x"}, "as `where` asks"),
        ("age", {"sex": "f"}, "has the ages"),
    ]:
        with pytest.raises(epi.InputError, match=re.escape(message)):
            read_by_age(path, column, where)
    assert read_by_age(saved("code,age,n\n7,0,5\n7,1,5\n")).values == (5, 5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *((table(f"0-4|{d}"), "Excel") for d in ("5-Sep", "Oct-14", "2024-05-09", "45421")),
        (table("0-4|10-14"), 'line 3: there is a gap between the age groups "0-4" and "10-14"'),
        (table("0|5-9"), "gap"),
        (table("0-5|5-10"), "overlap"),
        (table("0-4|5+|10+"), "overlap"),
        (table("1-4|5+"), "must start at 0"),
        (table("0-4|unknown"), '"unknown" is not an age group'),
        (table("0-4|9-5"), "not an age group"),
        (table("Total"), "no age groups"),
        ("age,n\n0,1\n1,\n", 'line 3: the value of "n" for the age "1" is missing'),
        ("age,n\n0,1\n1,-2\n", "a number from 0"),
        ("age;n\n0;640\n1;1.250\n", "decimals or thousands"),
        ("age,code\n0,7\n1,7\n", "no column has numbers"),
        ("0-4,1\n5+,2\n", "needs a header"),
    ],
)
def test_refusals(saved, content, message):
    with pytest.raises(epi.InputError, match=re.escape(message)):
        read_by_age(saved(content))


@pytest.mark.parametrize(
    ("name", "column", "total"),
    [
        ("popM_Spain.txt", "2000", 20_041.160),
        ("popM_Spain.txt", "2020", 22_978.338),
        ("popF_Spain.txt", "2000", 20_783.585),
        ("popF_Spain.txt", "2020", 23_776.445),
        ("Spain.csv", None, 47_498_206),
    ],
)
def test_real_pyramids(name, column, total):
    read = read_by_age(real_file(f"demography/{name}"), column)
    assert (read.starts, read.end) == (tuple(range(0, 101, 5)), None)
    assert sum(read.values) == pytest.approx(total, abs=1e-6)


@pytest.mark.parametrize(
    ("sex", "rates"),
    [("M", (0.004422, 0.019127, 0.50226017)), ("F", (0.003642, 0.007723, 0.4899559))],
)
def test_real_life_tables(sex, rates):
    read = read_by_age(real_file(f"demography/mx{sex}_Spain.txt"), "2000-2005")
    assert (read.starts, read.end) == ((0, 1, *range(5, 101, 5)), None)
    assert tuple(read.values[read.starts.index(age)] for age in (0, 65, 100)) == rates


@pytest.mark.parametrize(
    ("content", "starts"),
    [
        ("1.5 2\n3 4\n", None),
        ("V1,V2\n1.5,2\n3,4\n", None),
        ('"","V1","V2"\n"1",1.5,2\n"2",3,4\n', None),
        ("0-4,5+\n1.5,2\n3,4\n", (0, 5)),
        ("0,5\n1.5,2\n3,4\n", (0, 5)),
        ("0-4;1,5;2\n5+;3;4\n", (0, 5)),
        ("Contacts a day\nage,0-4,5+\n0-4,1.5,2\n5+,3,4\n", (0, 5)),
        (",0,5\n5,3,4\n0,1.5,2\n", (0, 5)),
        ("5+,0-4\n4,3\n2,1.5\n", (0, 5)),
        ('"[0,5)" "5+"\n"[0,5)" 1.5 2\n"5+" 3 4\n', (0, 5)),
    ],
)
def test_matrices(saved, content, starts):
    assert read_matrix(saved(content)) == (starts, [[1.5, 2], [3, 4]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2\n3,4\n5,6\n", "3 rows and 2 columns"),
        ("1,2,3\n4,5,6\n", "must be square"),
        ("1,2\n3,\n", "line 2: the value of row 2, column 2 is missing"),
        ("1,\n3,4\n", "line 1: the value of row 1, column 2 is missing"),
        ("1,-2\n3,4\n", "a number from 0"),
        (",0-4,5+\n0-9,1,2\n10+,3,4\n", "different age groups"),
        ("0-4,5-Sep\n1,2\n3,4\n", "Excel"),
    ],
)
def test_matrices_that_are_refused(saved, content, message):
    with pytest.raises(epi.InputError, match=re.escape(message)):
        read_matrix(saved(content))


def aged(saved, content):
    """The ages in years of a stationary population with this life table."""
    changes = {"ages.life_table": str(saved(content)), "population.size": 40_000}
    return epi.Simulation(small(changes)).ages


@pytest.mark.parametrize(
    "content",
    [
        "age,qx\n0,0.1\n10,0.2\n40,0.5\n70,1\n",
        "age,nqx\n0,100\n10,200\n40,500\n70,1000\n",
        "age,Female qx per 100000\n0,10000\n10,20000\n40,50000\n70,90000\n",
        "age,quotient de mortalité\n0,0.1\n10,0.2\n40,0.5\n70,0.9\n",
        "age,survival\n0,1\n10,0.9\n40,0.72\n70,0.36\n",
        "age,px\n0,0.9\n10,0.8\n40,0.5\n70,0\n",
        "age,lx\n0,1000\n10,900\n40,720\n70,360\n",
    ],
)
def test_a_life_table_of_chances_or_survivors(saved, content):
    """In a stationary population, each age has people in proportion to those who reach it."""
    ages, reaching = aged(saved, content), [1, 0.9, 0.72, 0.36]
    years = [
        width * (first - last) / math.log(first / last)
        for width, first, last in zip([10, 30, 30], reaching, reaching[1:], strict=False)
    ]
    counted = np.histogram(ages, [0, 10, 40, 70])[0]
    assert counted / counted.sum() == pytest.approx(np.array(years) / sum(years), abs=0.01)


def test_a_life_table_whose_column_is_in_doubt_or_of_no_use(saved):
    with pytest.warns(epi.InputWarning, match="ends in 1, so it was read as the chances"):
        guessed = aged(saved, "age,men\n0,0.1\n10,0.2\n40,0.5\n70,1\n")
    assert (guessed == aged(saved, "age,qx\n0,0.1\n10,0.2\n40,0.5\n70,1\n")).all()
    with pytest.raises(epi.InputError, match="can't give death rates"):
        aged(saved, "age,ex\n0,80\n10,70.5\n40,41\n")


def test_an_attribute_of_ages_is_not_ignored_in_silence(saved):
    people = {
        "population.people": str(saved("id,age\na,70\nb,92\nc,81\n")),
        "population.size": None,
    }
    scenario = small(people | {"contacts": {"kind": "complete"}, "ages.groups": [0, 65]})
    with pytest.warns(epi.InputWarning, match=r"ages\.attribute"):
        epi.simulate(scenario)
    assert epi.Simulation(scenario.set({"ages.attribute": "age"})).ages.min() >= 70


def gompertz(heading, width, *, chances):
    """A life table up to the age of 100, in which life expectancy is about 80 years."""
    rates = {age: 2e-5 * math.exp(0.1 * (age + width / 2)) for age in range(0, 101, width)}
    rows = (f"{age},{-math.expm1(-width * m) if chances else m:.8f}\n" for age, m in rates.items())
    return f"age,{heading}\n{''.join(rows)}"


@pytest.mark.parametrize("width", [1, 5, 10])
def test_chances_under_an_unknown_heading_are_pointed_out(saved, width):
    with pytest.warns(epi.InputWarning, match='"women" was read as deaths .* Call the column qx'):
        unnamed = aged(saved, gompertz("women", width, chances=True))
    assert (unnamed == aged(saved, gompertz("mx", width, chances=True))).all()


@pytest.mark.filterwarnings("error")
def test_rates_too_low_to_be_chances_get_no_warning(saved):
    named = aged(saved, gompertz("mx", 5, chances=False))
    assert (aged(saved, gompertz("women", 5, chances=False)) == named).all()


def test_ages_under_a_name_in_another_language(saved):
    for name in ("leeftijd", "Возраст", "年齢"):
        assert read_by_age(saved(f"n,{name}\n7,0\n9,5\n")) == ByAge((0, 5), None, (7, 9), "n")
    assert read_by_age(saved("band,alder\n0-4,7\n5+,9\n")) == ByAge((0, 5), None, (7, 9), "alder")
