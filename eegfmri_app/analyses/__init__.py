"""The analyses, one folder each. All start from aligned runs."""
