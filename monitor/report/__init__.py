"""The page and the report: a reading as HTML and SVG."""
