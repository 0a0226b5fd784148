name: Lint, types and tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        python: ["3.10", "3.11", "3.13"]
    steps:
      - uses: actions/checkout@v7
        with: {fetch-depth: 0}  # the tests run the code of release 0.1
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
      - name: Install, with torch for the CPU
        run: |
          pip install torch --index-url https://download.pytorch.org/whl/cpu
          pip install -e '.[test,dev]'
      - name: Lint and types
        if: matrix.python == '3.11'
        run: |
          ruff check .
          ruff format --check .
          lint-imports
          mypy
      - run: pytest

  macos:
    runs-on: macos-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.13"
      - run: pip install -e '.[test]'
      - name: The demo, and the way from photos to masks
        run: pytest -m slow tests/test_readme.py
