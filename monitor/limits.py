"""Bounds on input, far above real use. Past one, input is refused before it can do harm."""

# A fact must fit a Kafka record (1 MB by default), even where escaping makes it grow.
LONGEST_RECORD = 100_000
DEEPEST_NESTING = 200  # pydantic's own limit
LARGEST_FILE = 8 * 2**30  # before or after decompression
# Real extracts compress 5 to 30 times. Small files may do better.
HIGHEST_COMPRESSION = 200
ANY_COMPRESSION_UP_TO = 64 * 2**20
MOST_COLUMNS = 2_000
MOST_CELLS = 500_000_000
MOST_COHORTS = 10_000
# Under the 1 MB that brokers accept by default.
LARGEST_RECORD = 900_000
LARGEST_BODY = 256 * 2**20

TOO_LONG = f"is longer than {LONGEST_RECORD:,} bytes"
