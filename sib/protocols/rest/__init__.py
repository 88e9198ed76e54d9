"""The JSON routes for programs and operators."""
