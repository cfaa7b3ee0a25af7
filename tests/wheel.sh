#!/usr/bin/env bash
# Installs a wheel in an empty environment, and checks its bits and its commands. For any system.
set -euo pipefail
wheel=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'cd / && rm -rf "$scratch"' EXIT
cd "$scratch"
# A package that the wheel lacks must not be found in the checkout.
unset PYTHONPATH

python -m venv environment
bin=environment/bin
[ -d $bin ] || bin=environment/Scripts
$bin/python -m pip install --quiet --constraint "$checkout/constraints.txt" "$wheel" pytest
for command in epi epi-server epi-solver epi-volunteer; do $bin/$command --version; done
$bin/python -c 'import sys, epi.web; sys.exit(0 if epi.web.kernel() else epi.web.NOT_BUILT)'
# The other tests fork, which Windows can't.
for off in "" 1; do
    EPI_NO_VECTORS=$off $bin/python -m pytest --quiet --noconftest -p no:cacheprovider \
        "$checkout/tests/kernel/test_golden.py" "$checkout/tests/formats/test_formats.py"
done
$bin/epi-server demo --evaluations 5000 </dev/null
