"""The one way from a file to spikes, and the settings for it.

Only the names in ``__all__`` are promised to stay as they are. The others are for the command line
and the plugin, which stop between the steps and show the settings.
"""

from skspike._core.doubts import TRUST_LEVELS as TRUST_LEVELS
from skspike.io._results.summary import counted as counted
from skspike.io._results.summary import describe_usable as describe_usable
from skspike.workflow._analyse import analyse
from skspike.workflow._errors import explain as explain
from skspike.workflow._estimating import METHODS as METHODS
from skspike.workflow._infer_spikes import infer_spikes
from skspike.workflow._live import LiveMovie
from skspike.workflow._reading import ALSO_FOR_MOVIES as ALSO_FOR_MOVIES
from skspike.workflow._reading import NEED_NO_FILE as NEED_NO_FILE
from skspike.workflow._recipe import Recipe
from skspike.workflow._settings import Section as Section
from skspike.workflow._settings import declarations as declarations
from skspike.workflow._source import Progress as Progress
from skspike.workflow._source import Source as Source
from skspike.workflow._steps import STEPS as STEPS
from skspike.workflow._steps import Analysis as Analysis
from skspike.workflow._study.analyse import analyse_study
from skspike.workflow._study.calibration import StudyCalibration
from skspike.workflow._study.fields import SharedField as SharedField
from skspike.workflow._study.looking import look as look
from skspike.workflow._study.surveying import survey as survey

__all__ = ["LiveMovie", "Recipe", "StudyCalibration", "analyse", "analyse_study", "infer_spikes"]
