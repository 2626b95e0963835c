"""What can be wrong with a model's file."""


class BadModelFile(ValueError):
    """The file is no model's output, or is damaged. Reading it again will not help."""

    def __init__(self, problem: str, path: str, line: int | None = None) -> None:
        super().__init__(problem, path, line)
        #: Without the path, for lists of files.
        self.fault = problem if line is None else f"line {line}: {problem}"

    def __str__(self) -> str:
        _, path, line = self.args
        return f"{path}{': ' if line is None else ', '}{self.fault}"


class CutOff(Exception):
    """The file ends in the middle of an event. The events before it are sound."""
