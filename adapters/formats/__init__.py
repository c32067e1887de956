"""Network files of every format, as pypowsybl networks."""
