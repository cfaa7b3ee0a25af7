#!/usr/bin/env bash
# Installs HEAD as a wheel, an sdist and a git URL, each outside the checkout, and fits with each.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
export CARGO_TARGET_DIR=$scratch/target

git clone --quiet "$checkout" clone
(cd clone && maturin build --quiet --release --out ../dist && maturin sdist --out ../dist)
rm -rf clone
for source in dist/*.whl dist/*.tar.gz "git+file://$checkout"; do
    python -m venv --clear environment
    environment/bin/pip install --quiet --constraint "$checkout/constraints.txt" "$source"
    environment/bin/epi fit nueva-esparta --seed 1 --set fit.evaluations=20000 --out fit >/dev/null
    test -s fit/report.html
    environment/bin/epi run fit/best.toml >/dev/null
    environment/bin/epi-server demo --evaluations 5000 --out fit/demo >/dev/null 2>&1
    environment/bin/epi-volunteer --version >/dev/null
    environment/bin/python -c 'from epi import web; assert web.kernel(), web.NOT_BUILT'
    [ -e first.json ] || cp fit/fit.json first.json
    cmp fit/fit.json first.json
    rm -r fit
    echo "installed and fitted: $source"
done
