"""Problems, results and the driver. Imports nothing else of gridmeta."""
