"""The former home of two functions of `boundary`."""

from glimpy.numeric.glm.boundary import constrained_step, nearest_step

__all__ = ["constrained_step", "nearest_step"]
