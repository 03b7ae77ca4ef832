"""Sizes past which a source is refused. Each is well above real use."""

MAX_IMPORT_BYTES = 50 * 1024 * 1024
MAX_FILES = 10
MAX_DATASET_JSON_BYTES = 10 * 1024 * 1024  # It is parsed whole.
MAX_ROWS = 50_000
MAX_ROW_CHARACTERS = 1_000_000
MAX_SUBJECTS = 10_000  # Screen failures count here, so it is above the most that a trial can treat.
MAX_FAULTS = 10_000
MAX_TITLE_ROWS = 50

MAX_WORKBOOKS = 3  # Each is held in memory, up to the limits below.
MAX_INFLATED_BYTES = 30 * 1024 * 1024
MAX_WORKBOOK_PARTS = 2000
MAX_FILLED_CELLS = 500_000
MAX_SHEET_AREA = 5_000_000

MAX_XML_DEPTH = 50
MAX_XML_ELEMENTS = 2_000_000
MAX_XML_NAMES = 5000
MAX_XML_TOKEN_CHARACTERS = 1_000_000
MAX_ODM_ENTRIES = 300_000
