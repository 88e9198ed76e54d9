"""Record conditioning, response spectra and strong-motion parameters."""
