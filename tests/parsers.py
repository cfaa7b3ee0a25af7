"""Every parser of input from outside, each with a good sample for the fuzzers to damage."""

import io
import json
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

import epi
import hubs
from epi.batch import Edges, Plan
from epi.cli.options import scenario_from
from epi.legacy import converting, problems, settings, solutions
from epi.legacy.script import Script
from epi.protocol import JoinLink, MalformedError, batches
from epi.readers.cases import read_cases
from epi.readers.hubs import read_locations, read_tasks
from epi.scenario.comparison import read_posterior
from epi.scenario.lowering import lower
from epi.studies.runs import Runs
from epi_volunteer.conditions import Hours
from epi_volunteer.settings import memory_bytes
from old_files import PROBLEM, SCRIPT, settings_text
from scenarios import small

STORED = Path(__file__).parent / "formats" / "2"
SAMPLES = Path(__file__).parent / "readers" / "samples"
SOLUTION = 'problema={"a.sol",9,4,0,0,0,0,1,0.2,2,3,7,1,4};resultado={{8,0,1,0},{7,1,1.5,0}};'
GRAPHML = (
    '<?xml version="1.0"?><graphml><key id="w" for="edge" attr.name="weight" attr.type="double"/>'
    '<graph edgedefault="undirected"><node id="a"/><node id="b"/>'
    '<edge source="a" target="b"><data key="w">2</data></edge></graph></graphml>'
)
GML = 'graph [\nnode [ id 1 label "a" ]\nnode [ id 2 label "b" ]\nedge [ source 1 target 2 ]\n]\n'


def text_of(path):
    return path.read_bytes().decode(errors="replace")


def network(**options):
    return lambda path: epi.Network(path, **options).summary()


def cases(**options):
    return lambda path: read_cases(path, "cases", **options)


def nowcast(**options):
    return lambda path: epi.nowcast(path, **options)


def table(key, **changes):
    return lambda path: lower(small(changes | {key: str(path)})).estimate()


def scenario(path):
    lower(epi.load(path)).estimate()


def change(path):
    scenario_from(small(), text_of(path).split("\n"))


def script(path):
    Script.read(path).loss({"resultado": ((1, 2, 3, 4),), "problema": (1,) * 14}, len)


def solution(path):
    converting.table_of(solutions.read_solution(path)[0], "s")


def fit_settings(path):
    converting.fit_scenario(settings.settings_from(text_of(path), "f"), "cases.csv", 4)


def unit(path):
    """What the volunteer's process turns into a failed unit."""
    with suppress(ValueError, LookupError, TypeError, OverflowError, RecursionError):
        batches.decode(
            json.loads(path.read_bytes()), lambda spec, _: Plan(spec, None)
        ).plan.estimate()


def packed_network(path):
    with suppress(MalformedError):
        for edges in batches.network_from(path.read_bytes()).networks:
            edges.network.degrees()


def part_of(name, member):
    """A parser and its sample for one part of a zipped workbook, where damage reaches the XML."""
    with zipfile.ZipFile(SAMPLES / name) as archive:
        parts = {part: archive.read(part) for part in archive.namelist()}

    def parse(path):
        with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
            for part, data in (parts | {member: path.read_bytes()}).items():
                archive.writestr(part, data)
        path.write_bytes(content.getvalue())
        cases()(path)

    return parse, parts[member]


ENDS = np.array([[0, 1, 2], [1, 2, 3]], np.uint32)
TIMED = Edges(4, *ENDS, weights=np.ones(3, np.float32), days=ENDS[0])
CURVE = {"column": "index", "where": {"place": "a"}}
AGES = {"ages": {"groups": [0, 5]}}
PARSERS = {
    "dates": (cases(), "date,cases\n2024-01-01,3\n2024-01-08,\n2024-01-15,12\n2024-01-22,7\n"),
    "local dates": (cases(cumulative=True), "Día;cases\n13/02/24;1,5\n14/02/24;2\n15/02/24;9\n"),
    "weeks": (cases(weeks="iso"), "year\tweek\tcases\n2020\t52\t1\n2020\t53\t4\n2021\t1\t2\n"),
    "months": (cases(), "year,month,cases\n2019,Nov,3\n2019,Dec,5\n2020,Jan,8\n2020,Feb,1\n"),
    "years by months": (
        cases(),
        "year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec\n"
        "2018,1,2,3,4,5,6,7,8,9,1,2,3\n2019,4,5,6,7,8,9,1,2,3,4,5,6\n",
    ),
    "years by quarters": (cases(), "year,Q1,Q2,Q3,Q4,Total\n2018,1,2,3,4,10\n2019,4,5,6,7,22\n"),
    "months by years": (cases(), "month,2018,2019\n1,3,4\n2,5,6\n3,1,9\nTotal,9,19\n"),
    "months with totals": (
        cases(),
        "year,month,cases\n2019,Total,8\n,11,3\n,12,5\n2020,Total,9\n,1,8\n,2,1\nTotal,,17\n",
    ),
    "quarters": (cases(), "period,cases\n2016-Q3,30\n2016-Q4,41\n2017-Q1,9\n"),
    "decimal years": (
        cases(time="t"),
        "t,cases\n1950.0,3\n1950.0192,4\n1950.0384,9\n1950.0575,1\n",
    ),
    "week endings": (cases(), "year,week,date,cases\n2022,1,2022-01-09,4\n2022,2,2022-01-16,9\n"),
    "sums": (
        cases(repeats="sum", empty="zero"),
        'day,ward,cases\n1,a,2\n1,"#b",\n2,a,1\n2,"#b",7\n',
    ),
    "times across": (cases(repeats="sum"), "ward,what,1/22/20,1/23/20\na,cases,1,2\nb,cases,0,5\n"),
    "line list": (
        lambda path: read_cases(path, line_list=True),
        "id,onset\n1,2022-05-02\n2,2022-05-04\n3,\n4,2022-05-04\n",
    ),
    "wide triangle": (
        nowcast(),
        "date,d0,d1,d2\n2024-01-01,3,2,1\n2024-01-08,5,4,-1\n2024-01-15,9,6,\n2024-01-22,7,,\n",
    ),
    "long triangle": (
        nowcast(column="n"),
        "onset,report_date,n\n2024-01-01,2024-01-01,3\n2024-01-01,2024-01-09,2\n"
        "2024-01-02,2024-01-03,4\n",
    ),
    "delays": (
        nowcast(column="n"),
        "month,delay,n\n2024-01,0,3\n2024-01,1,2\n2024-02,0,4\n2024-02,1,1\n2024-03,0,2\n",
    ),
    "versions": (
        nowcast(column="n", by="place"),
        "as_of,date,place,n\n2024-01-08,2024-01-01,a,3\n2024-01-15,2024-01-01,a,5\n"
        "2024-01-15,2024-01-08,a,4\n2024-01-15,2024-01-08,b,\n2024-01-15,2024-01-01,b,1\n",
    ),
    "a hub's tasks": (
        lambda path: read_tasks(path, None),
        json.dumps({"rounds": [{"model_tasks": [hubs.task()]}]}),
    ),
    "a hub's locations": (
        lambda path: read_locations(path, "location"),
        'location,name,population\nUS,"United States",334914895\n01,Alabama,5108468\n',
    ),
    "Shift-JIS": (
        cases(),
        "日付,地域,cases\n2021/4/1,東京都,6\n2021/4/2,東京都,9\n".encode("cp932"),
    ),
    "xls": (cases(), (SAMPLES / "cases.xls").read_bytes()),
    "xlsx": (cases(), (SAMPLES / "cases.xlsx").read_bytes()),
    "an xlsx sheet": part_of("cases.xlsx", "xl/worksheets/sheet1.xml"),
    "an ods sheet": part_of("cases.ods", "content.xml"),
    "Parquet": (cases(), (SAMPLES / "wkb.parquet").read_bytes()),
    "edges": (network(), "# From\tTo\n1\t2\n2\t3\n3\t10\n"),
    "missing ends": (network(weights=True), "a,b,weight\n1,2,1\n3,NA,NA\n2,4.0,2\nNA,NA,1\n"),
    "weights": (network(weights=True), 'source,target,weight\n"a b",c,0.5\nc,d,2\n'),
    "timed edges": (
        network(time=1, columns=[2, 3], time_unit="seconds", replay=True),
        "20 1 2\n40 2 3\n90000 1 3\n",
    ),
    "adjacency": (network(format="adjacency"), "a b c\nb c\nd\n"),
    "matrix": (network(format="matrix"), ",a,b,c\na,0,1,1\nb,1,0,0\nc,1,0,0\n"),
    "Matrix Market": (
        network(weights=True),
        "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1.5\n3 2 2\n",
    ),
    "Pajek": (network(), '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n*Edges\n1 2 1\n*Edgeslist\n2 3 1\n'),
    "two-mode Pajek": (network(), '*Vertices 3 1\n1 "a"\n2 "x"\n3 "y"\n*Matrix\n1 1\n'),
    "GML": (network(), GML),
    "GraphML": (network(weights=True), GRAPHML),
    "a cached graph": (
        network(weights=True, directed=True),
        (STORED / "graph.network").read_bytes(),
    ),
    "people": (
        table("population.people", **{"population.size": None, "contacts.mean_degree": 1}),
        "id,age,state,role\na,30,I,x\nb,4,S,y\nc,71,S,x\nd,9,S,x\ne,9,R,x\n",
    ),
    "pyramid": (table("ages.pyramid", **AGES), "age,people\n0-4,10\n5 to 64,80.5\n65+,9\n"),
    "life table": (table("ages.life_table", **AGES), "age;mx\n<1;0,004\n1-59;0,001\n60+;0,05\n"),
    "chances of dying": (table("ages.life_table", **AGES), "age,qx\n0,0.01\n1,0.2\n60,1\n"),
    "contact matrix": (
        table("contacts.matrix", **AGES, contacts={"kind": "age_matrix"}),
        ",0-19,20+\n0-19,5,2\n20+,1,4\n",
    ),
    "a curve": (
        table(
            "interventions.x.factor.file",
            start="2020-03-01",
            interventions={"x": {"kind": "transmission", "factor": CURVE}},
        ),
        "date,place,index\n2020-03-01,a,1\n2020-03-01,b,2\n2020-03-04,a,\n2020-03-09,a,0.45\n",
    ),
    "posterior": (
        read_posterior,
        "disease.transmission,initial.I,weight\n0.1,2,0.25\n0.2,3,0.75\n",
    ),
    "scenario": (scenario, small({"interventions.v": {"kind": "vaccination"}}).to_toml()),
    "--set": (change, "disease.latent={ fixed = 2 }\ninitial.I=1%\nsweep.days=[1, 2]\nseed="),
    "problem": (lambda path: problems.read_problem(path).scenario(), PROBLEM),
    "problem in lines": (problems.read_problem, problems.problem_from(PROBLEM, "").text("lines")),
    "settings": (fit_settings, settings_text()),
    "solution": (solution, SOLUTION),
    "script": (script, SCRIPT + 'm = {{1}}; m[[1, 1]] /= 2; Print["a", m];'),
    "join link": (lambda path: JoinLink.parse(text_of(path)), f"http://[::1]:80/join#{'k' * 43}"),
    "--hours": (lambda path: Hours.parse(text_of(path)), "22:00-7:30"),
    "--memory": (lambda path: memory_bytes(text_of(path)), "1.5 GB"),
    "a packed network": (packed_network, batches.network_bytes(TIMED.alone)),
    "unit": (unit, json.dumps(batches.encode(Runs(small()).ask(0, 1), None))),
}
