"""The model, its report, and the calls that make and measure one."""
