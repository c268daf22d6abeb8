"""Where the shipped models and scenarios are, and where the cache is."""

import os
from pathlib import Path

from platformdirs import user_cache_path

_PACKAGE = Path(__file__).parent
# A wheel carries the two folders inside the package; a checkout has them beside it.
_ROOT = _PACKAGE if (_PACKAGE / "fmu_models").is_dir() else _PACKAGE.parent
MODELS = _ROOT / "fmu_models"
SCENARIOS = _ROOT / "cosim_configs"


def shipped_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(MODELS.glob("*.mo"))}


def shipped_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(SCENARIOS.glob("*.toml"))}


def cache_root() -> Path:
    return Path(os.environ.get("COSIM_CACHE") or user_cache_path("petc_master"))


def cache_folder(purpose: str) -> Path:
    """The folder for one of `cache.CONTENTS`. It may not exist yet."""
    return cache_root() / purpose
