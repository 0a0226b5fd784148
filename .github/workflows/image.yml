name: The images build

on:
  push:
    branches: [main]
    paths: [docker/**, hfpl_patch/runtimes/image.py, .github/workflows/image.yml]
  pull_request:
    paths: [docker/**, hfpl_patch/runtimes/image.py, .github/workflows/image.yml]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  image:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        stack: [modern, cuda12, paper]
    steps:
      - name: Make room, as the build takes about 30 GB
        run: sudo rm -rf /usr/local/lib/android /usr/share/dotnet /opt/ghc /usr/local/.ghcup /opt/hostedtoolcache/CodeQL
      - uses: actions/checkout@v7
      - uses: ./.github/install
      - name: Build it, and import what the scripts need
        run: |
          tag=$(hfpl-patch image build --stack ${{ matrix.stack }})
          docker run --rm --network none "$tag" python -c 'import cv2, mmcv, pydensecrf.densecrf, timm, torchvision'
