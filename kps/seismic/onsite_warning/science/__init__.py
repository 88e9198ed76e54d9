"""STA/LTA detection, onset picking and P-wave measurement."""
