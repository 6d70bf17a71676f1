"""What users read: summary tables and plots."""
