"""How to install the packages that steps and `predict --crf` import."""

# The C++ that pydensecrf2 ships does not compile on Python 3.13; given Cython, it generates it anew.
# mmcv 1.1.4 imports pkg_resources while it builds, which an isolated build no longer has.
BUILD_TOOLS = "pip install Cython wheel 'setuptools<80'"
CRF = f"`{BUILD_TOOLS}` and then `pip install --no-build-isolation pydensecrf2`, which needs a C++ compiler"
MMCV = f"`{BUILD_TOOLS}` and then `pip install --no-build-isolation --no-deps mmcv==1.1.4`"
NEWEST_FOR_MMCV = (3, 12)  # its setup.py reads from locals() what exec() wrote, which Python 3.13 has ended


def advice(missing: list[str], python_version: str) -> list[str]:
    """Sentences on how to get the `missing` modules into a Python of that version."""
    sentences = []
    if set(missing) - {"pydensecrf", "mmcv"}:
        sentences.append(
            "`pip install '.[local]'` in hfpl-patch's folder brings what the bundled baselines import. "
            "Install any other package into that Python too: PYTHONPATH does not reach the steps."
        )
    if "pydensecrf" in missing:
        sentences.append(f"For pydensecrf, run {CRF}.")
    if "mmcv" in missing:
        if tuple(map(int, python_version.split(".")[:2])) <= NEWEST_FOR_MMCV:
            sentences.append(f"For mmcv, run {MMCV}.")
        else:
            sentences.append(f"mmcv 1.1.4 does not install on Python {python_version}: give --python a 3.12 or older.")
    return sentences
