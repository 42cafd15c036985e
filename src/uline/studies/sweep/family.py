"""The family of lines that a study can vary by a few numbers."""

from uline.model.gallery import Family

__all__ = ["Family"]
