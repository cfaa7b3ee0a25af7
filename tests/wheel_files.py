"""Wheels for a server to offer, which need nothing else and install in a moment."""

import zipfile

import epi

PROGRAM = "import sys\n\ndef main():\n    print('started with', *sys.argv[1:])\n"


def wheel_file(folder, platform, version=epi.__version__, without=()):
    """Its `epi-volunteer` only prints its arguments."""
    info = f"epi-{version}.dist-info"
    files = {
        "epi/_kernel.abi3.so": "",
        "epi_volunteer/__init__.py": PROGRAM,
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: epi\nVersion: {version}\n",
        f"{info}/WHEEL": f"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-{platform}\n",
        f"{info}/entry_points.txt": "[console_scripts]\nepi-volunteer = epi_volunteer:main\n",
        f"{info}/RECORD": "",
    }
    folder.mkdir(exist_ok=True)
    with zipfile.ZipFile(path := folder / f"epi-{version}-py3-none-{platform}.whl", "w") as archive:
        for name in files.keys() - without:
            archive.writestr(name, files[name])
    return path
