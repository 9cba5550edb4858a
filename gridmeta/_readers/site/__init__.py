"""A site file: a few lines of TOML that become a one-bus net. docs/site.md describes the format."""
