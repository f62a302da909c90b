"""Read specs and case files, and expand them and any sweeps into queries."""
