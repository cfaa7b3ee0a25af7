"""The kernel for browsers, and the script that calls it."""

from pathlib import Path

from epi import _kernel

FOLDER = Path(__file__).parent
NOT_BUILT = (
    "this epi was built without its kernel for browsers: run "
    "`rustup target add wasm32-unknown-unknown`, and install epi again"
)


def kernel() -> bytes:
    """The kernel as WebAssembly. It is empty if the build had no toolchain for that."""
    return _kernel.web_kernel()
