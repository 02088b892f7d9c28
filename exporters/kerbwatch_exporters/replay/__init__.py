"""Send a history through the pipeline, or to a broker."""
