from .cleaner import LiveCleaner
from .faults import Fault
from .lsl.buffer import raw_from_stream
from .lsl.callback import StreamFilter
from .stream import LiveStream

__all__ = ["Fault", "LiveCleaner", "LiveStream", "StreamFilter", "raw_from_stream"]
