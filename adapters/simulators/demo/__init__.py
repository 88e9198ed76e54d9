"""The scenarios that `sib demo` runs, each registered as a simulator."""
