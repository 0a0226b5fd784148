# Python packages only. The upstream repositories and hfpl-patch are mounted when a step runs.
# The CUDA libraries come with the torch wheels; the NVIDIA toolkit adds the driver.
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS build
COPY . /build/
RUN set -eu; \
    if [ ! -d /build/wheelhouse ]; then \
        apt-get update; \
        apt-get install --yes --no-install-recommends g++ python3-dev; \
        sh /build/collect-wheels.sh python3 /build/requirements.txt /build/wheelhouse; \
    fi; \
    python3 -m venv /opt/hfpl; \
    /opt/hfpl/bin/pip install --no-cache-dir --no-index --no-deps \
        --find-links /build/wheelhouse --requirement /build/requirements.txt mmcv==1.1.4

FROM ${BASE_IMAGE}
COPY --from=build /opt/hfpl /opt/hfpl
ENV PATH=/opt/hfpl/bin:${PATH} NVIDIA_DRIVER_CAPABILITIES=compute,utility
