"""Workers on this machine, at a running scheduler, or as the jobs of a batch system."""
