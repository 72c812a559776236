"""Reading deaths, exposures and rates from files and DataFrames.

Every input takes the same path: `files` (bytes and text), `tables` (header and body), `layout`
(what the columns are), `records` (labels and numbers), `arrays` (one grid for each measure) and
`assembly` (exposures and checks). `publishers` describes what particular files leave unsaid.
"""

from bayesmort.data.reading.reader import read

__all__ = ["read"]
