"""The one way to HiGHS and the one way to Ipopt."""
