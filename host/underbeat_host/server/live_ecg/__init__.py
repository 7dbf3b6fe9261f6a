"""An ECG that the host records beside a bed's radar."""
