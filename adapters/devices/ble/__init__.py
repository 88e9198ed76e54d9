"""Bluetooth Low Energy health devices."""
