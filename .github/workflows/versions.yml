name: The lowest and the newest versions

on:
  schedule:
    - cron: "43 5 * * 1"
  pull_request:
    paths: [pyproject.toml, .ci/versions, .github/workflows/versions.yml]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  versions:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - {versions: lowest, python: "3.10"}
          - {versions: newest, python: "3.14"}  # the newest for which onnxruntime has wheels
    steps:
      - uses: actions/checkout@v7
        with: {fetch-depth: 0}  # the tests run the code of earlier releases
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
      - run: .ci/versions ${{ matrix.versions }} python
