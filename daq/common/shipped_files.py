"""The `config` and `systemd` folders, in an installed package or in a checkout."""

from pathlib import Path


def shipped(folder: str) -> Path:
    package = Path(__file__).parents[1]
    installed = package / "shipped" / folder
    return installed if installed.is_dir() else package.parent / folder
