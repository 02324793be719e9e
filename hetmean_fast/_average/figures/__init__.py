"""What a result reports beside its estimate and interval."""
