"""Microgrid scheduling: profiles and a net become a Site, which a decoder or a MILP turns into plans."""
