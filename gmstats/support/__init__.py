"""What every layer leans on: errors, argument checks, limits, parallel work and progress."""

from importlib.util import find_spec

if find_spec("gmstats.support._runtime") is None:
    raise ImportError(
        "gmstats was imported from a source tree whose kernels are not compiled. Run "
        "`pip install -e .` there, or run `pip install .` and start Python in another folder."
    )
