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
      - name: Replay every series on its default branch
        uses: ./
        with:
          manifest: examples/irn-cam/baselines.yaml
          bundled: true
          ref: HEAD
          skip: mctformer  # its head has dropped the model that the paper used, and would fail every week
