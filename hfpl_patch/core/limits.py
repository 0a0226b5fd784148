"""How large the user's files may be. All lie well above real ones; docs/datasets.md lists them."""

MB = 10**6
YAML_BYTES = 1 * MB
YAML_DEPTH = 50
YAML_VALUES = 200_000  # with every alias written out
TEXT_BYTES = 64 * MB  # lists and tables
JSON_BYTES = 900 * MB  # COCO's largest file has 470 MB
MAPS_BYTES = 900 * MB  # one photo's CAMs, on disk and as float32
ANNOTATION_BYTES = 250 * MB  # a custom dataset's JSON, which is parsed in one piece
WORKBOOK_CELLS = 1_000_000
PHOTOS = 500_000
PIXELS = 128 * MB
DEEP_PIXELS = 50 * MB  # of a mask with more than 8 bits a pixel, or a photo with more than 32
CLASSES = 254  # a mask has one byte a pixel; 0 is the background and 255 is void
