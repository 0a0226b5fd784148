name: Check hfpl-patch patches
description: Fetches the pinned commits of a manifest's repositories, and checks that their patches still apply.
inputs:
  manifest:
    description: The manifest, relative to the root of your repository.
    default: baselines.yaml
  bundled:
    description: If true, the bundled baselines are checked as well.
    default: "false"
  ref:
    description: A branch, tag or commit of upstream to replay the patches on, such as HEAD. By default, the pin.
    default: ""
  skip:
    description: The names of repositories to leave out, separated by spaces.
    default: ""
runs:
  using: composite
  steps:
    - uses: actions/setup-python@v7
      id: python
      with:
        python-version: "3.11"
        update-environment: false
    - name: Check the patches
      shell: bash
      env:
        PYTHON: ${{ steps.python.outputs.python-path }}
        MANIFEST: ${{ inputs.manifest }}
        BUNDLED: ${{ inputs.bundled }}
        REF: ${{ inputs.ref }}
        SKIP: ${{ inputs.skip }}
      run: |
        options=(--manifest "$MANIFEST")
        if [ "$BUNDLED" != true ]; then options+=(--own); fi
        if [ -n "$REF" ]; then options+=(--ref "$REF"); fi
        for name in $SKIP; do options+=(--skip "$name"); done
        "${PYTHON:-python3}" "$GITHUB_ACTION_PATH/light/hfpl-patch" check "${options[@]}"
