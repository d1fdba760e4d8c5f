#!/usr/bin/env bash
# Runs the tests on the wheel, with Windows builds of Python and of every dependency, under Wine.
# Needs wine, micromamba and an x86-64 Linux. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
python=${PYTHON:-python3}
version=3.11  # Later ones call functions that Wine 8 lacks, such as CopyFile2.
folder=$PWD/build/wine
packages=$folder/python/Lib/site-packages

for program in wine micromamba setarch; do
  command -v $program > /dev/null || { echo "$program is not installed" >&2; exit 1; }
done

# Wine's own C library lacks functions that NumPy calls, so the one that comes with Python is used.
# Its debugger would hold a crashed process for ever.
export WINEDLLOVERRIDES="mscoree=;mshtml=;winedbg.exe=;ucrtbase=n,b"
export WINEPREFIX=$folder/prefix WINEARCH=win64 WINEDEBUG=-all OPENBLAS_NUM_THREADS=1
unset PYTHONPATH PYTHONDONTWRITEBYTECODE  # The packages are installed uncompiled.

# Without its preloader, Wine fails to start a program whenever Linux happens to put the heap at an address that
# Windows reserves; `setarch -R` fixes the heap's place. Python cannot start there with a plain file as its output.
windows() {
  setarch -R wine "$@" < /dev/null 2>&1 | cat
}

install() {
  "$python" -m pip install --quiet --no-compile --upgrade --only-binary :all: \
    --platform win_amd64 --python-version $version --target "$packages" "$@"
}

rm -rf "$folder/wheel" "$folder/project"
"$python" -m pip wheel --quiet --no-deps --wheel-dir "$folder/wheel" .

if ! cat pyproject.toml tests/under_wine.sh | cmp --silent - "$folder/installed"; then
  rm -rf "$folder/python"
  micromamba create --quiet --yes --prefix "$folder/python" --platform win-64 --override-channels \
    --channel conda-forge python=$version
  # pip judges markers by this system. So what is only for others is left out, and what only Windows needs is named.
  mapfile -t for_tests < <("$python" -c '
import tomllib
with open("pyproject.toml", "rb") as file:
    print(*(each for each in tomllib.load(file)["project"]["optional-dependencies"]["test"] if ";" not in each), sep="\n")')
  install "$folder"/wheel/*.whl "${for_tests[@]}" colorama tzdata
  windows winecfg -v win10
  cat pyproject.toml tests/under_wine.sh > "$folder/installed"
fi
install --no-deps "$folder"/wheel/*.whl

# Away from the source, so that only the wheel can be imported.
mkdir "$folder/project"
cp -r README.md CONTRIBUTING.md pyproject.toml docs models tests "$folder/project"
cd "$folder/project"
windows "$folder/python/python.exe" -m pytest -q "$@"
