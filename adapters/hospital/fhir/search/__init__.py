"""FHIR search: parsing parameters, and finding the matching resources."""
