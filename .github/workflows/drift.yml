name: Drift against upstream

on:
  schedule:
    - cron: "17 5 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  drift:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v7
      - uses: ./.github/install
      # MCTformer's head has dropped the model that the paper used, and would fail this job every week.
      - name: Replay every series on its default branch
        run: hfpl-patch check --ref HEAD --skip mctformer --manifest examples/irn-cam/baselines.yaml
