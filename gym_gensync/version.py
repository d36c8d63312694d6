"""The package version, in a module that imports nothing."""

__version__ = "0.3.0"
"""The version of the package, which results record as ``package_version``."""
