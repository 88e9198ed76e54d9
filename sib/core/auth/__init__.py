"""Credentials, passwords and the audit trail."""
