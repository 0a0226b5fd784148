#!/bin/sh
# Download or build one wheel for every locked requirement. Needs a network and a C++ compiler.
# Usage: collect-wheels.sh PYTHON LOCK_FILE WHEELHOUSE
set -eu
tools=$(mktemp -d)
trap 'rm -rf "$tools"' EXIT
"$1" -m venv "$tools"
"$tools/bin/pip" install --quiet --upgrade pip wheel 'setuptools<80' Cython "$(grep '^numpy==' "$2")"
"$tools/bin/pip" wheel --no-deps --wheel-dir "$3" --requirement "$2"
# mmcv 1.1.4 imports pkg_resources while it builds, which an isolated build no longer has.
"$tools/bin/pip" wheel --no-deps --no-build-isolation --wheel-dir "$3" mmcv==1.1.4
