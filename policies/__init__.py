"""Who may have what: rules, redaction and differential privacy."""
