"""What an operator sees of a running process: its log, its metrics, and whether it is alive and ready."""

from flex_streams.operations._endpoints import OperationsServer, Probe
from flex_streams.operations._logging import LogFormat, configure_logging

__all__ = ["LogFormat", "OperationsServer", "Probe", "configure_logging"]
