name: The patches apply

on: [push, pull_request]

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v7
      - name: Fetch every pin and apply its series
        uses: ./
        with:
          manifest: examples/irn-cam/baselines.yaml
          bundled: true
