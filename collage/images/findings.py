"""What the readers notice about an input, and the user has to be told."""

from dataclasses import dataclass, field

from collage.support.errors import Note


@dataclass
class Findings:
    """Messages about one input. Each is a phrase that can follow the file's name.

    Attributes:
        reductions: Samples that the file has and the reader cannot deliver as they are stored.
            A file with any of these cannot be encoded with an error bound.
        doubts: Reasons to suspect the same. They also rule out an error bound, but are not worth
            a warning otherwise.
        losses: Metadata that is not kept.
        remarks: Anything else.
    """

    reductions: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    losses: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def report(self, note: Note) -> None:
        """Pass every message but the doubts to `note`."""
        for message in (*self.reductions, *self.losses, *self.remarks):
            note(message)
