"""This study's sections of params.yaml, which says what each key means."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from stages.support.sections import Count, Mixer, Section, Share, Text, Training, require


class Fractalizer(Section):
    photo: Text
    photo_size: Count
    photo_copies: Annotated[int, Field(ge=2)]
    digit_copies: Literal[2, 4, 7, 14]
    mixer: Mixer
    training: Training

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            self.photo_size % self.photo_copies == 0,
            "photo_copies",
            f"must divide photo_size ({self.photo_size})",
        )
        return self


class Texturizer(Section):
    photo: Text
    texture: Text
    copies: Annotated[int, Field(ge=2, le=256)]
    texture_weight: Share
    image_weight: Share
    scale: Annotated[int, Field(ge=1, le=16)]


class Gallery(Section):
    photo: Text
    digit_scale: Annotated[int, Field(ge=1, le=585)]  # the most that can be held
    zoom_size: Annotated[int, Field(ge=16, le=1024)]
    zoom_frames: Annotated[int, Field(ge=2, le=256)]


class Sections(Section):
    fractalizer: Fractalizer
    texturizer: Texturizer
    gallery: Gallery
