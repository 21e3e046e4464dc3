"""The paper's method, readably: detectors, cells, sigma, parameters and data models."""
