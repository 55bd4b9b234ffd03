from ._geometry import Geometry as Geometry
from ._jobs import Listing as Listing
from ._jobs import list_jobs as list_jobs
from ._recipe import make_recipe as make_recipe
from ._run import Outcome as Outcome
from ._run import run_jobs as run_jobs
from ._step import Step as Step
from ._step import prepare_steps as prepare_steps
