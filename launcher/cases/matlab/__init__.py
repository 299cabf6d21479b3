"""The subset of MATLAB in which case files are written. Nothing in a file is ever run as code."""
