"""The Zephyr BioHarness chest strap."""
