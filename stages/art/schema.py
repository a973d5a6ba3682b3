"""The types and limits of the art study's params. params.yaml explains each key."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from stages.support.sections import Count, Mixer, Section, Share, Text, Training, require

MAX_DIGIT_SCALE = 585  # the largest digit that can be rendered in memory


class Fractalizer(Section):
    """The paper's fractalizer, on a digit and a photo."""

    photo: Text
    photo_size: Count
    photo_copies: Annotated[int, Field(ge=2)]
    digit_copies: Literal[2, 4, 7, 14]  # must divide the digit's side of 28 px
    mixer: Mixer
    training: Training

    @model_validator(mode="after")
    def _check_copies(self) -> Self:
        require(
            self.photo_size % self.photo_copies == 0,
            "photo_copies",
            f"must divide photo_size ({self.photo_size})",
        )
        return self


class Texturizer(Section):
    """The texturizer, which rebuilds a photo from a texture."""

    photo: Text
    texture: Text
    copies: Annotated[int, Field(ge=2, le=256)]
    texture_weight: Share
    image_weight: Share
    scale: Annotated[int, Field(ge=1, le=16)]


class Gallery(Section):
    """The gallery's pictures."""

    photo: Text
    digit_scale: Annotated[int, Field(ge=1, le=MAX_DIGIT_SCALE)]
    zoom_size: Annotated[int, Field(ge=16, le=1024)]
    zoom_frames: Annotated[int, Field(ge=2, le=256)]


class Sections(Section):
    """The study's top-level keys in params.yaml."""

    fractalizer: Fractalizer
    texturizer: Texturizer
    gallery: Gallery
