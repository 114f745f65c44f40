"""Settings. Each is declared once, as a field; its flag, variable and TOML key follow from its name."""

from service.settings.loading import load_settings
from service.settings.service import InputSettings, Limits, Settings
from service.settings.stream import StreamSettings

__all__ = ["InputSettings", "Limits", "Settings", "StreamSettings", "load_settings"]
