#!/bin/sh
# Make .venv, with this checkout and the pinned versions of a requirements file.
# Usage: setup.sh FILE
set -eu

suitable() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; }

if ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
    if [ -z "${PYTHON:-}" ]; then
        for PYTHON in python3.13 python3.12 python3.11 python3; do
            suitable python3 && PYTHON=python3
            suitable "$PYTHON" && break
        done
    fi
    if ! suitable "$PYTHON"; then
        echo "error: $PYTHON is not Python 3.11 or later; name one, as in make setup PYTHON=python3.12" >&2
        exit 2
    fi
    "$PYTHON" -m venv --clear .venv
fi

install() {
    .venv/bin/python -m pip install --quiet --disable-pip-version-check --no-deps --no-compile \
        --only-binary numpy,scipy,numba,llvmlite,pandas,pyarrow,cryptography "$@" || {
        echo "error: the pinned versions could not be installed. They need the internet, and on" \
            "Linux glibc 2.28 or later (see ldd --version); docs/guides/slurm.md has ways round an old" \
            "system" >&2
        exit 2
    }
}

# pip would compile on one core, and the packages' own tests too, which are half of their code.
# As in pip, a file that does not compile is no failure.
compile() { .venv/bin/python -m compileall -qq -x /tests/ "$@" || true; }

echo "Installing the versions of $1 in .venv." >&2
# The packages with the most code come first, to be compiled while pip installs the others.
install -c "$1" numpy scipy pandas numba matplotlib fonttools distributed dask
for module in numpy scipy pandas numba matplotlib fontTools distributed dask; do
    compile .venv/lib/*/site-packages/"$module"
done &
install -r "$1"
install --no-build-isolation -e .
wait
compile -j 4 .venv/lib pipeline
