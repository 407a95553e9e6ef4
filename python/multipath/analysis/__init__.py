"""Statistics and models of the channel, from the records of a drive."""

from .distil import distil_model
from .model import ChannelModel, ModelTap
from .path_loss import PathLoss, fit_path_loss
from .windows import WindowStatistics, channel_statistics

__all__ = [
    "ChannelModel",
    "ModelTap",
    "PathLoss",
    "WindowStatistics",
    "channel_statistics",
    "distil_model",
    "fit_path_loss",
]
