"""The keys that a message adds to `Decision.to_dict()`, and the stream tags that are obeyed."""

WINDOW = "window"
OFFSET = "offset"
SHIFTS = "shifts"
SKIPPED = "skipped"
ACCUMULATED = "accumulated"
SIGNAL = "signal"

RX_TIME = "rx_time"
RX_RATE = "rx_rate"
RX_FREQ = "rx_freq"
RADIO_TAGS = (RX_RATE, RX_TIME, RX_FREQ)
