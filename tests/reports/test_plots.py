"""Plots that pyplot owns, as in a notebook."""

import os
import subprocess
import sys

# Like a notebook's backend, this one turns interactive mode on as it loads.
BACKEND = """
import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg as FigureCanvas
matplotlib.interactive(True)
"""
NOTEBOOK = """
import epi, matplotlib
figure = epi.simulate("bogota", runs=1, seed=1).plot()
print(matplotlib.is_interactive(), matplotlib.rcParams["axes.spines.top"])
print(figure.axes[0].spines["top"].get_visible())
"""


def test_the_first_plot_keeps_the_backends_settings_and_leaks_no_style(tmp_path):
    (tmp_path / "inline.py").write_text(BACKEND)
    environment = os.environ | {"MPLBACKEND": "module://inline"}
    command = [sys.executable, "-c", NOTEBOOK]
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    assert printed.split() == ["True", "True", "False"]
