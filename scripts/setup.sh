#!/bin/sh
# Make .venv, with the pinned versions and this checkout. `make setup` runs it.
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
echo "Installing the pinned versions in .venv." >&2
.venv/bin/python -m pip install --quiet --disable-pip-version-check --no-deps \
    --only-binary numpy,scipy,numba,llvmlite,pandas,pyarrow,cryptography -r requirements.txt || {
    echo "error: the pinned versions could not be installed. They need the internet, and on Linux" \
        "glibc 2.28 or later (see ldd --version); docs/slurm.md has ways round an old system" >&2
    exit 2
}
.venv/bin/python -m pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation -e .
