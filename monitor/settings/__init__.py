"""The settings file."""

from monitor.settings.root import Settings, load_settings, parse_settings

__all__ = ["Settings", "load_settings", "parse_settings"]
