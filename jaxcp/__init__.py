from jaxcp._methods.shift import *
from jaxcp._methods.processes import *
from jaxcp._methods.preparation import *
from jaxcp._batch.status import Status
__version__ = "0.1.0"
