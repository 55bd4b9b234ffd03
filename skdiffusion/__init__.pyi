from . import datasets as datasets
from . import io as io
from . import metrics as metrics
from . import noise as noise
from . import plot as plot
from . import report as report
from ._pipeline_json import load_pipeline as load_pipeline
from ._pipeline_json import save_pipeline as save_pipeline
from .filters import AddNoise as AddNoise
from .filters import CoherenceEnhancingDiffusion as CoherenceEnhancingDiffusion
from .filters import Contrast as Contrast
from .filters import CurvatureMotion as CurvatureMotion
from .filters import Dilation as Dilation
from .filters import DirectionalDiffusion as DirectionalDiffusion
from .filters import EdgeDetector as EdgeDetector
from .filters import EdgeEnhancingDiffusion as EdgeEnhancingDiffusion
from .filters import Erosion as Erosion
from .filters import Grayscale as Grayscale
from .filters import HeatEquation as HeatEquation
from .filters import InverseHeat as InverseHeat
from .filters import PDEFilter as PDEFilter
from .filters import PeronaMalik as PeronaMalik
from .filters import ShockFilter as ShockFilter
from .filters import TensorDiffusion as TensorDiffusion
from .filters import WaveEquation as WaveEquation
from .tuning import DiffusionSearch as DiffusionSearch

__version__: str
