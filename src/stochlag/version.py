"""The release. It stands alone so that any module can import it without importing the public API."""

__version__ = "0.1.0"
