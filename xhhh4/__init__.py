"""Endemic-epidemic ("hhh4") models of infectious disease counts. Importing adds `Dataset.hhh4`."""

from xhhh4 import importing as _importing

with _importing.uncollected():
    from xhhh4 import accessor as _accessor  # noqa: F401

from xhhh4 import datasets
from xhhh4.assess.calibration import CalibrationTest
from xhhh4.assess.models import pool, relative_skill
from xhhh4.assess.permutation import PermutationTest, permutation_test
from xhhh4.compiling.helpers import compile_kernels
from xhhh4.errors import ConvergenceWarning, DataError, DataWarning, ModelError, ModelWarning
from xhhh4.hubs.reading import read_hubverse
from xhhh4.many.fits import Fits, fit_all
from xhhh4.readers.counts import guess_layout, read_counts
from xhhh4.readers.layout import Layout
from xhhh4.readers.sts import read_sts
from xhhh4.results.compare import compare
from xhhh4.results.display import Summary
from xhhh4.results.fit import Fit, Model, load_fit
from xhhh4.runtime import set_options
from xhhh4.spec.lags import FixedLag, FreeLag, GeometricLag, LagFunction, PoissonLag
from xhhh4.spec.weights import (
    Adjacency,
    Contact,
    FixedWeights,
    LogLinear,
    OrderWeights,
    PowerLaw,
    WeightFunction,
)
from xhhh4.version import __version__ as __version__

__all__ = [
    "Adjacency",
    "CalibrationTest",
    "Contact",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Fit",
    "Fits",
    "FixedLag",
    "FixedWeights",
    "FreeLag",
    "GeometricLag",
    "LagFunction",
    "Layout",
    "LogLinear",
    "Model",
    "ModelError",
    "ModelWarning",
    "OrderWeights",
    "PermutationTest",
    "PoissonLag",
    "PowerLaw",
    "Summary",
    "WeightFunction",
    "compare",
    "compile_kernels",
    "datasets",
    "fit_all",
    "guess_layout",
    "load_fit",
    "permutation_test",
    "pool",
    "read_counts",
    "read_hubverse",
    "read_sts",
    "relative_skill",
    "set_options",
]
