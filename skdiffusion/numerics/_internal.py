"""What the rest of the package uses of `numerics`. None of it is public."""

from skdiffusion.numerics._engine.dirichlet import Dirichlet
from skdiffusion.numerics._engine.evolution import Evolution, open_run
from skdiffusion.numerics._engine.gaps import box_offsets
from skdiffusion.numerics._engine.grid import Array, Grid, Shape, Spacing, Window
from skdiffusion.numerics._engine.limits import check_amount
from skdiffusion.numerics._engine.operator import Operator, Step
from skdiffusion.numerics._engine.splitting import AdditiveSplitting
from skdiffusion.numerics._engine.steppers import Accelerated, Explicit, FastExplicit
from skdiffusion.numerics._engine.workspace import aligned_zeros
from skdiffusion.numerics._machine.extremes import largest_magnitude
from skdiffusion.numerics._machine.jit import inline, kernel
from skdiffusion.numerics._machine.program import instruction
from skdiffusion.numerics._machine.threads import count_threads, thread_map
from skdiffusion.numerics._machine.vectors import (
    LANES,
    Vector,
    double,
    fma,
    full,
    load,
    maximum,
    minimum,
    repeat,
    sqrt,
    store,
    total,
    where,
)
from skdiffusion.numerics._operators.diffusivity import NAMES, Diffusivity
from skdiffusion.numerics._operators.directional import Directional
from skdiffusion.numerics._operators.fourth_order import FourthOrder
from skdiffusion.numerics._operators.gaussian import gaussian_radii, smoother
from skdiffusion.numerics._operators.learned.operator import LearnedDiffusion, Stage, Stages
from skdiffusion.numerics._operators.learned.weights import FOR_INSTRUMENTS, load_stages
from skdiffusion.numerics._operators.level_sets import Curvature, Morphology, Shock, SignCurvature
from skdiffusion.numerics._operators.linear import Heat, Wave
from skdiffusion.numerics._operators.perona_malik.operator import LUMINANCE, ScalarDiffusion
from skdiffusion.numerics._operators.speckle import SpeckleReducing
from skdiffusion.numerics._operators.tensor.divergence import SCHEMES, Divergence
from skdiffusion.numerics._operators.tensor.operators import (
    CoherenceEnhancing,
    EdgeEnhancing,
    GivenTensor,
    largest_eigenvalue,
)
from skdiffusion.numerics._operators.total_variation import TotalVariation

__all__ = [
    "FOR_INSTRUMENTS",
    "LANES",
    "LUMINANCE",
    "NAMES",
    "SCHEMES",
    "Accelerated",
    "AdditiveSplitting",
    "Array",
    "CoherenceEnhancing",
    "Curvature",
    "Diffusivity",
    "Directional",
    "Dirichlet",
    "Divergence",
    "EdgeEnhancing",
    "Evolution",
    "Explicit",
    "FastExplicit",
    "FourthOrder",
    "GivenTensor",
    "Grid",
    "Heat",
    "LearnedDiffusion",
    "Morphology",
    "Operator",
    "ScalarDiffusion",
    "Shape",
    "Shock",
    "SignCurvature",
    "Spacing",
    "SpeckleReducing",
    "Stage",
    "Stages",
    "Step",
    "TotalVariation",
    "Vector",
    "Wave",
    "Window",
    "aligned_zeros",
    "box_offsets",
    "check_amount",
    "count_threads",
    "double",
    "fma",
    "full",
    "gaussian_radii",
    "inline",
    "instruction",
    "kernel",
    "largest_eigenvalue",
    "largest_magnitude",
    "load",
    "load_stages",
    "maximum",
    "minimum",
    "open_run",
    "repeat",
    "smoother",
    "sqrt",
    "store",
    "thread_map",
    "total",
    "where",
]
