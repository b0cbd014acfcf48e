"""The analysis service: spectra, fields, defects, Green's functions, figures and reports."""
