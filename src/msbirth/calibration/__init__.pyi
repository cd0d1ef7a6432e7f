from ._calibrate import Calibration as Calibration
from ._calibrate import calibrate as calibrate
from ._findings import Finding as Finding
from ._health import Health as Health
from ._health import HealthReport as HealthReport
from ._health import SensorHealth as SensorHealth
from ._live import LiveClutter as LiveClutter
