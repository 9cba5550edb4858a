"""From a net and its profiles to a Site."""
