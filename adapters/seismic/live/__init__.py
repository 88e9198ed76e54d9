"""Live seismic links: SeedLink, Raspberry Shake and OpenEEW."""
