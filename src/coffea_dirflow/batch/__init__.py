"""The batch job of ``dirflow run``: find the inputs, process their chunks, merge the outputs."""
