"""Small Sísifo files, and a plain reader of solutions to check epi's against."""

import ast
import re
import zlib

PROBLEM = """// Un pueblo pequeño
nombre=Pueblo000007; realizaciones=3; generador=99;
t=150;  // días
nodos=800; k=7.5; nu=20; d=18.25;
phi=40; L_phi=2; I_phi=6;
beta=0.06; om=3; ro=4.5;
"""
SCRIPT = """(* Distancia (* absoluta *) a tres recuentos *)
datos = {4, 6, 11};
total = 0;
For[j = 1, j <= Length[datos], j++,
  visto = If[j <= Length[resultado], resultado[[j]][[3]], 0];
  total += Sqrt[(visto - datos[[j]])^2];
];
Return[total + problema[[9]]];
"""
PARAMETERS = {
    "nombre": "Ajuste",
    **{"realizaciones": "2", "generador": "0", "t": "6", "nodos": "300", "nu": "0", "d": "0"},
    **{"phi": "0", "L_phi": "0;9;-2;2", "I_phi": "4", "om": "1,5", "ro": "5"},
    **{"k": "3;12;-1;0,5", "beta": "0,02;0,3;-0,02;0,02"},
}


def settings_text(solver="", particles=5, iterations=3, spelling=1, **parameters):
    given = [f"{key};{value}" for key, value in (PARAMETERS | parameters).items() if value]
    first = [particles, "0,1", "0,2", "0,01", iterations, 4, len(given)]
    last = [r".\Pendientes", r"C:\Datos\Hechas", solver, r".\error.txt", 2, 2, spelling, "0,5"]
    values = [*first, "\n".join(given), *last]
    return "".join(f"RÓTULO {at}\n{value}\n" for at, value in enumerate(values))


def plainly(content):
    """The assignments of a solution whose checksum is right."""
    assert int(content[-8:], 16) == zlib.crc32(content[:-8])
    text = content[:-8].decode("cp1252").replace("{", "[").replace("}", "]")
    assert not re.search(r"\d[eE]", text)
    return {name: ast.literal_eval(value) for name, value in re.findall(r"(\w+)=(.*?);", text)}


def files_in(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".sqlite")
    return {str(path.relative_to(folder)): path.read_bytes() for path in found}
