"""The base classes of the filters, and the machinery of their parameters."""

from skdiffusion._base import shared
from skdiffusion._base.denoiser import Denoiser
from skdiffusion._base.evolving import EvolvingFilter, Plan
from skdiffusion._base.parameters import (
    ARRAY,
    AUTO,
    BOOLEAN,
    COUNT,
    FUNCTION,
    INTEGER,
    NON_NEGATIVE,
    NONE,
    NUMBER,
    POSITIVE,
    POSITIVE_COUNT,
    Range,
    Rule,
    between,
    check_rules,
    is_auto,
    one_of,
    parameter,
    sequence_of,
    suggestion,
)
from skdiffusion._base.pde import PDEFilter
from skdiffusion._base.samplewise import SamplewiseTransformer, to_grey
from skdiffusion._base.search_scale import typical
from skdiffusion._base.thresholds import threshold_factors
from skdiffusion._base.transformer import ImageTransformer

__all__ = [
    "ARRAY",
    "AUTO",
    "BOOLEAN",
    "COUNT",
    "FUNCTION",
    "INTEGER",
    "NONE",
    "NON_NEGATIVE",
    "NUMBER",
    "POSITIVE",
    "POSITIVE_COUNT",
    "Denoiser",
    "EvolvingFilter",
    "ImageTransformer",
    "PDEFilter",
    "Plan",
    "Range",
    "Rule",
    "SamplewiseTransformer",
    "between",
    "check_rules",
    "is_auto",
    "one_of",
    "parameter",
    "sequence_of",
    "shared",
    "suggestion",
    "threshold_factors",
    "to_grey",
    "typical",
]
