from .cleaner import LiveCleaner
from .faults import Fault
from .lsl.callback import StreamFilter
from .stream import LiveStream

__all__ = ["Fault", "LiveCleaner", "LiveStream", "StreamFilter"]
