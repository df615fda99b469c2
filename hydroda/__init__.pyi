# For editors and type checkers, which do not follow `__getattr__`.
from hydroda import scores as scores
from hydroda.arrays import Labelled as Labelled
from hydroda.assimilation.filters.cycle import Filter as Filter
from hydroda.assimilation.protocol import Assimilator as Assimilator
from hydroda.assimilation.protocol import Ensemble as Ensemble
from hydroda.calibration.protocol import Calibration as Calibration
from hydroda.calibration.protocol import Calibrator as Calibrator
from hydroda.errors import HydrodaError as HydrodaError
from hydroda.errors import OptionError as OptionError
from hydroda.experiment.run import run as run
from hydroda.experiment.sweep import sweep as sweep
from hydroda.models.protocol import Model as Model
from hydroda.models.protocol import ModelOptions as ModelOptions
from hydroda.models.protocol import Parameter as Parameter
from hydroda.models.protocol import StateVariable as StateVariable
from hydroda.postprocessing.protocol import Postprocessor as Postprocessor
from hydroda.store.run import Run as Run
from hydroda.store.run import Sweep as Sweep
from hydroda.store.run import open_run as open_run

__version__: str
