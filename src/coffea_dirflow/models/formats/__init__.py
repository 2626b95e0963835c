"""One module for each format.

Its ``events`` yields `Event` objects whose rows have its ``COLUMNS``, and its ``tracks`` takes
those columns of a whole batch. A text format's ``events`` takes `Lines`, and its ``is_start`` says
whether a file's first lines are its own. What it must guess or leave out goes to `Remarks`.
"""
