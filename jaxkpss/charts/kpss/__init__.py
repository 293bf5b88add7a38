"""The paper's chart."""
