name: Install hfpl-patch
description: With torch for the CPU, which is a much smaller download.
runs:
  using: composite
  steps:
    - uses: actions/setup-python@v7
      with:
        python-version: "3.11"
    - shell: bash
      run: |
        pip install torch --index-url https://download.pytorch.org/whl/cpu
        pip install .
